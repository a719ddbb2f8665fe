"""Finds an instrument that can show whether its vendor is down, or only fails for others."""

from collections.abc import Collection

import sqlalchemy as sa

from app.bars.timing import delay
from app.context import Context
from app.fetching.providers.base import Request
from app.fetching.tables import feeds
from app.markets.tables import instruments

_WAS_SERVED = sa.and_(
    feeds.c.failures == 0,
    instruments.c.asked_at >= feeds.c.tried_at,
    instruments.c.last_day.is_not(None),
)


class Witnesses:
    def __init__(self, context: Context, provider: str) -> None:
        self._context, self._provider = context, provider
        self._failed: set[str] = set()

    def __call__(self, failing: Collection[str]) -> Request | None:
        """For the last day of the instrument that was last served without a fault, or a new one."""
        self._failed.update(failing)
        query = (
            sa.select(instruments.c.symbol, instruments.c.calendar)
            .outerjoin_from(instruments, feeds)
            .where(instruments.c.provider == self._provider, instruments.c.retired_at.is_(None))
            .where(sa.or_(_WAS_SERVED, feeds.c.tried_at.is_(None)))
            .where(instruments.c.symbol.not_in(self._failed))
            .order_by(feeds.c.tried_at.desc().nulls_last(), instruments.c.symbol.desc())
        )
        with self._context.database.read() as connection:
            found = connection.execute(query.limit(1)).first()
        if found is None:
            return None
        calendar = self._context.calendars.get(found.calendar)
        last = calendar.last_closed(self._context.clock() - delay(self._context, self._provider))
        return Request(found.symbol, calendar, last, last)
