"""Formats lists of names and counts of things for messages."""

from collections.abc import Sequence


def some_of(names: Sequence[str], most: int = 8) -> str:
    """Join the first `most` names with commas, and say how many more there are.

    >>> some_of(["A", "B", "C"], most=2)
    'A, B and 1 more'
    """
    more = len(names) - most
    return ", ".join(names[:most]) + (f" and {more:,} more" if more > 0 else "")


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """Return a count followed by its noun, in the singular or the plural as needed.

    >>> counted(1, "day"), counted(1200, "loss", "losses")
    ('1 day', '1,200 losses')
    """
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
