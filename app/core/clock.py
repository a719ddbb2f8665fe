"""Defines the clock, which is passed to the code as a function so that tests can control time."""

from collections.abc import Callable
from datetime import UTC, datetime

Clock = Callable[[], datetime]


def system_clock() -> datetime:
    """Return the real current time, in UTC."""
    return datetime.now(UTC)


def from_epoch(seconds: float) -> datetime:
    """Convert seconds since 1970 to a datetime in UTC."""
    return datetime.fromtimestamp(float(seconds), UTC)
