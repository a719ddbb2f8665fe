"""Decides when each vendor may be asked for quotes, and records how each poll went.

Requests for quotes and for bars count toward the same rate limit, but pausing a vendor's quotes
does not pause its bars.
"""

import datetime as dt
from typing import Any

import sqlalchemy as sa

from app.context import Context
from app.core.database import upsert
from app.fetching.budget import book_request
from app.fetching.providers.base import Denied, Gate, ProviderError, RateLimited, Transient
from app.fetching.providers.registry import requests_per_minute
from app.fetching.tables import vendors
from app.live.tables import quote_sources

_SHARE_OF_THE_BUDGET = 0.5  # the rest is kept for another market's close
_FIRST_REST, _LONGEST_REST = dt.timedelta(minutes=5), dt.timedelta(hours=1)
_EARLY_BY = 0.05  # a poll may be early by this share of the interval, rather than be skipped


class BudgetIsShort(ProviderError):
    """The error raised when a request would use the part of a rate limit that is kept for bars."""


class SpareBudget(Gate):
    """A throttle that keeps live requests to half of a vendor's rate limit, leaving room for bars.

    It never waits: it raises `BudgetIsShort` instead.
    """

    def __init__(self, context: Context, provider: str) -> None:
        self._context, self._provider = context, provider
        self._budget = requests_per_minute(context.settings, provider)

    def wait_turn(self) -> None:
        if self._budget and book_request(
            self._context, self._provider, self._budget, _SHARE_OF_THE_BUDGET, may_wait=False
        ):
            raise BudgetIsShort(
                f"It was left out, as the rate budget for {self._provider.capitalize()} is short. "
                "Funds that a portfolio holds go first, and the others take turns."
            )


def source_states(connection: sa.Connection) -> dict[str, sa.Row[Any]]:
    """Return the state of each vendor's quotes (last poll, error and pause), by provider name."""
    return {row.provider: row for row in connection.execute(quote_sources.select())}


def claim_poll(context: Context, provider: str) -> bool:
    """Record that this process polls the vendor now, and return True, if a poll is due.

    Return False if any process has polled the vendor within about the last `live_seconds`.
    """
    now, polled_at = context.clock(), quote_sources.c.polled_at
    interval = dt.timedelta(seconds=(1 - _EARLY_BY) * context.settings.live_seconds)
    with context.database.write() as connection:
        statement = (
            upsert(connection, quote_sources)
            .values(provider=provider, polled_at=now, rests=0, left_out=0)
            .on_conflict_do_update(
                index_elements=["provider"],
                set_={"polled_at": now},
                where=~polled_at.between(now - interval, now + interval) | polled_at.is_(None),
            )
        )
        return connection.execute(statement.returning(polled_at)).first() is not None


def why_paused(connection: sa.Connection, provider: str, now: dt.datetime) -> str | None:
    """Return why the vendor must not be asked for quotes now, or None if it may be.

    A vendor is paused for a while after it refuses or rate-limits a request for quotes, or answers
    a request for bars by telling us to wait.
    """
    quotes = source_states(connection).get(provider)
    bars = connection.execute(vendors.select().filter_by(provider=provider)).first()
    for row, until in (
        (quotes, quotes and quotes.resting_until),
        (bars, bars and bars.banned_until),
    ):
        if row and until and until > now:
            return f"{row.error} It is left alone until {until:%H:%M} UTC."
    return None


def record_poll(
    context: Context, provider: str, error: ProviderError | None, left_out: int
) -> None:
    """Store a poll's error, if any, and how many funds were `left_out` to keep to the rate limit.

    A vendor that rate-limits us or denies access is paused for 5 minutes, doubling each time up to
    an hour, or for longer if it asks.
    """
    with context.database.write() as connection:
        is_provider = quote_sources.c.provider == provider
        rests = (
            connection.execute(sa.select(quote_sources.c.rests).where(is_provider)).scalar() or 0
        )
        values: dict[str, object] = {"error": error and str(error), "left_out": left_out}
        asked_for = dt.timedelta(seconds=error.wait if isinstance(error, Transient) else 0)
        if asked_for or isinstance(error, RateLimited | Denied):
            rest = max(min(_FIRST_REST * 2 ** min(rests, 9), _LONGEST_REST), asked_for)
            values |= {"resting_until": context.clock() + rest, "rests": rests + 1}
        elif error is None:
            values["rests"] = 0
        # The request for splits before the open can come before the vendor's first poll.
        new_row = upsert(connection, quote_sources).values(
            {"provider": provider, "rests": 0, **values}
        )
        connection.execute(new_row.on_conflict_do_update(index_elements=["provider"], set_=values))
