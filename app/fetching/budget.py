"""Keeps requests within each vendor's rate limit, counted in the database for all processes."""

import time
from typing import Any

import sqlalchemy as sa

from app.context import Context
from app.core.database import upsert
from app.fetching.tables import vendors

_BUDGET_SECONDS = 61  # a second over, since the vendor counts a request when it arrives


def book_request(
    context: Context, vendor: str, per_minute: int, share: float, *, may_wait: bool = True
) -> float:
    """Reserve a request under a vendor's rate limit, and return the seconds to wait before sending.

    The limit is `per_minute` requests, of which the caller may use the fraction `share`. If there
    would be a wait and `may_wait` is false, the wait is returned but nothing is reserved.
    """
    with context.database.write() as connection:
        row, now, asked_at = locked_vendor(connection, vendor), time.time(), context.clock()
        is_recent = row.asked_at and (asked_at - row.asked_at).total_seconds() < 3 * _BUDGET_SECONDS
        reserved = [at for at in row.recent_requests if is_recent and at > now - _BUDGET_SECONDS]
        allowed = max(int(per_minute * share), 1)
        moment: float = reserved[-allowed] + _BUDGET_SECONDS if len(reserved) >= allowed else now
        if may_wait or moment <= now:
            recent = sorted([*reserved, moment])[-per_minute:]
            update = vendors.update().filter_by(provider=vendor)
            connection.execute(update.values(recent_requests=recent, asked_at=asked_at))
    return moment - now


def locked_vendor(connection: sa.Connection, vendor: str) -> sa.Row[Any]:
    """Lock and return the vendor's row of the `vendors` table, creating the row if needed."""
    new = {"provider": vendor, "recent_requests": [], "rests": 0}
    connection.execute(upsert(connection, vendors).on_conflict_do_nothing(), new)
    return connection.execute(vendors.select().filter_by(provider=vendor).with_for_update()).one()
