"""Each vendor's rate budget, which all threads and processes share through the database."""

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
    """Book a request within that share of the budget, and return the seconds to wait for it.

    Unless the caller `may_wait`, nothing is booked if there would be a wait.
    """
    with context.database.write() as connection:
        row, now, asked_at = locked_vendor(connection, vendor), time.time(), context.clock()
        is_recent = row.asked_at and (asked_at - row.asked_at).total_seconds() < 3 * _BUDGET_SECONDS
        booked = [at for at in row.recent_requests if is_recent and at > now - _BUDGET_SECONDS]
        allowed = max(int(per_minute * share), 1)
        moment: float = booked[-allowed] + _BUDGET_SECONDS if len(booked) >= allowed else now
        if may_wait or moment <= now:
            recent = sorted([*booked, moment])[-per_minute:]
            own = vendors.update().filter_by(provider=vendor)
            connection.execute(own.values(recent_requests=recent, asked_at=asked_at))
    return moment - now


def locked_vendor(connection: sa.Connection, vendor: str) -> sa.Row[Any]:
    """Return the vendor's row, which is made if need be, and lock it."""
    new = {"provider": vendor, "recent_requests": [], "rests": 0}
    connection.execute(upsert(connection, vendors).on_conflict_do_nothing(), new)
    return connection.execute(vendors.select().filter_by(provider=vendor).with_for_update()).one()
