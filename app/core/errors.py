"""Defines the errors that a user can act on, and turns any error into one line of text.

The commands print these errors, and the API replies with their HTTP `status`.
"""

from collections.abc import Iterable, Mapping
from typing import Any


class RangewatchError(Exception):
    """The base class of errors whose message is written for the user."""

    status = 500


class InvalidInput(RangewatchError):
    """The error raised when a value, a file or a setting cannot be accepted."""

    status = 422


class Unauthorized(RangewatchError):
    """The error raised when a request lacks a valid API key."""

    status = 401


class Forbidden(RangewatchError):
    """The error raised when a request is not allowed, as when its API key lacks the permission."""

    status = 403


class NotFound(RangewatchError):
    """The error raised when a named thing, such as an instrument or a portfolio, does not exist."""

    status = 404


class Conflict(RangewatchError):
    """The error raised when a request clashes with what is already stored or running."""

    status = 409


class TooLarge(RangewatchError):
    """The error raised when an input is larger than the allowed size."""

    status = 413


class Unavailable(RangewatchError):
    """The error raised when something needed, such as the database or a worker, is failing."""

    status = 503


def describe_invalid(errors: Iterable[Mapping[str, Any]]) -> str:
    """Return Pydantic's validation errors as one line of text.

    The rejected values are left out, since they may be secrets.
    """
    parts = []
    for error in errors:
        place = ".".join(str(part) for part in error["loc"])
        message = error["msg"].removeprefix("Value error, ")
        parts.append(f"{place}: {message}" if place else message)
    return "; ".join(parts)


def describe(error: BaseException) -> str:
    """Return an error as one line of text for a log or a user, without SQL or its parameters."""
    if isinstance(error, RangewatchError):
        return storable(str(error))
    cause = getattr(error, "orig", None) or error
    return storable(f"{type(cause).__name__}: {' '.join(str(cause).split())}"[:500])


def storable(text: str) -> str:
    r"""Return the text with escapes for the characters that UTF-8 or PostgreSQL cannot hold.

    A file's name may contain such characters.

    >>> print(storable("caf\udce9\0.csv"))
    caf\xe9\x00.csv
    """
    try:
        encoded = text.encode(errors="surrogateescape")
    except UnicodeEncodeError:
        encoded = text.encode(errors="backslashreplace")
    return encoded.decode(errors="backslashreplace").replace("\0", r"\x00")
