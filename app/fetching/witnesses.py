"""Picks an instrument to test whether a vendor is down, or only fails for some symbols."""

from collections.abc import Collection
from contextlib import suppress

import sqlalchemy as sa

from app.bars.timing import delay
from app.context import Context
from app.fetching.providers.base import Request
from app.fetching.tables import feeds
from app.markets.calendars import BrokenCalendar
from app.markets.tables import instruments

_WAS_SERVED = sa.and_(
    feeds.c.failures == 0,
    instruments.c.asked_at >= feeds.c.tried_at,
    instruments.c.last_day.is_not(None),
)


class Witnesses:
    """A callable that picks test requests, to show whether a provider still answers at all."""

    def __init__(self, context: Context, provider: str) -> None:
        self._context, self._provider = context, provider
        self._failed: set[str] = set()

    def __call__(self, failing: Collection[str]) -> Request | None:
        """Return a test request for one instrument's latest day, or None if no instrument suits.

        The instrument is the last that was fetched without a fault, or else one never fetched.
        One that failed only for want of our own network counts as without a fault. Symbols that
        were passed as `failing`, in this call or an earlier one, are avoided.
        """
        self._failed.update(failing)
        query = (
            sa.select(instruments.c.symbol, instruments.c.calendar)
            .outerjoin_from(instruments, feeds)
            .where(instruments.c.provider == self._provider, instruments.c.retired_at.is_(None))
            .where(sa.or_(_WAS_SERVED, feeds.c.awaits_network, feeds.c.tried_at.is_(None)))
            .where(instruments.c.symbol.not_in(self._failed))
            .order_by(feeds.c.tried_at.desc().nulls_last(), instruments.c.symbol.desc())
        )
        with self._context.database.read() as connection:
            candidates = connection.execute(query).all()
        now = self._context.clock() - delay(self._context, self._provider)
        for symbol, calendar_name in candidates:
            with suppress(BrokenCalendar):  # its instruments report the fault
                calendar = self._context.calendars.get(calendar_name)
                last = calendar.last_closed(now)
                return Request(symbol, calendar, last, last)
        return None
