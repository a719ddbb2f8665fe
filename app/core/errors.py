"""Failures that a user can act on. The CLI prints them; the API maps them to `status`."""

from collections.abc import Iterable, Mapping
from typing import Any


class RangewatchError(Exception):
    status = 500


class InvalidInput(RangewatchError):
    status = 422


class Unauthorized(RangewatchError):
    status = 401


class Forbidden(RangewatchError):
    status = 403


class NotFound(RangewatchError):
    status = 404


class Conflict(RangewatchError):
    status = 409


class TooLarge(RangewatchError):
    status = 413


class Unavailable(RangewatchError):
    status = 503


def describe_invalid(errors: Iterable[Mapping[str, Any]]) -> str:
    """Pydantic's errors on one line. Values are left out, since they may be secrets."""
    parts = []
    for error in errors:
        place = ".".join(str(part) for part in error["loc"])
        message = error["msg"].removeprefix("Value error, ")
        parts.append(f"{place}: {message}" if place else message)
    return "; ".join(parts)


def describe(error: BaseException) -> str:
    """One line for a run's record or a terminal, without SQL or its parameters."""
    if isinstance(error, RangewatchError):
        return storable(str(error))
    cause = getattr(error, "orig", None) or error
    return storable(f"{type(cause).__name__}: {' '.join(str(cause).split())}"[:500])


def storable(text: str) -> str:
    r"""The text with escapes for what UTF-8 or PostgreSQL cannot hold, as a file's name may have.

    >>> print(storable("caf\udce9\0.csv"))
    caf\xe9\x00.csv
    """
    try:
        encoded = text.encode(errors="surrogateescape")
    except UnicodeEncodeError:
        encoded = text.encode(errors="backslashreplace")
    return encoded.decode(errors="backslashreplace").replace("\0", r"\x00")
