"""Marks the days for which portfolios need new signals, in the transaction that causes that."""

import datetime as dt
from collections.abc import Collection, Mapping

import sqlalchemy as sa

from app.core.batches import OWNERS
from app.portfolios.store import portfolios_where
from app.portfolios.tables import holding_dates, holdings, portfolios
from app.prices.nights import Night
from app.scans.tables import verdicts

_HOLDERS = (
    sa.select(holdings.c.portfolio_id, holdings.c.instrument_id)
    .where(holdings.c.instrument_id.in_(OWNERS))
    .distinct()
)
# Superseded verdicts count too, as a split may just have been taken back.
_NIGHTS = sa.select(verdicts.c.instrument_id, verdicts.c.date, verdicts.c.night).where(
    verdicts.c.instrument_id.in_(OWNERS),
    verdicts.c.date >= sa.bindparam("first"),
    verdicts.c.night.is_not(None),
)
_LONGEST_CLOSURE = dt.timedelta(days=12)


def outdate_holders(connection: sa.Connection, first_changes: Mapping[int, dt.date]) -> None:
    """Outdate the portfolios that hold these instruments, whose verdicts changed from these
    days.
    """
    if not first_changes:
        return
    holders = connection.execute(_HOLDERS, {"owners": list(first_changes)}).all()
    if not holders:
        return
    changed_from = {instrument_id: first_changes[instrument_id] for _, instrument_id in holders}
    _reach_back_for_splits(connection, changed_from)
    since: dict[int, dt.date] = {}
    for portfolio_id, instrument_id in holders:
        since[portfolio_id] = min(changed_from[instrument_id], since.get(portfolio_id, dt.date.max))
    portfolios_where(connection, portfolios.c.id.in_(since), lock=True)
    _reach_back_for_backdated_holdings(connection, since)
    for day in set(since.values()):
        outdate(connection, [key for key in since if since[key] == day], day)


def outdate_for_a_split(connection: sa.Connection, instrument_id: int, day: dt.date) -> None:
    """Outdate the holders of an instrument whose split was just entered or taken back.

    No verdict changes for a split that has no bars yet, but this morning's shares may include it.
    """
    if day > dt.date.min + _LONGEST_CLOSURE:
        outdate_holders(connection, {instrument_id: day - _LONGEST_CLOSURE})


def outdate(connection: sa.Connection, locked_ids: Collection[int], since: dt.date) -> None:
    """Have these portfolios assessed again from that day."""
    earlier = sa.case((portfolios.c.assess_from > since, since), else_=portfolios.c.assess_from)
    update = portfolios.update().where(portfolios.c.id.in_(locked_ids))
    connection.execute(update.values(assess_from=earlier, version=portfolios.c.version + 1))


def _reach_back_for_splits(connection: sa.Connection, changed_from: dict[int, dt.date]) -> None:
    """Move each date back to the first day that a split bears on."""
    bounds = {"owners": list(changed_from), "first": min(changed_from.values())}
    nights = [
        (instrument_id, day, Night(**night))
        for instrument_id, day, night in connection.execute(_NIGHTS, bounds)
        if day >= changed_from[instrument_id]
    ]
    for instrument_id, day, night in nights:
        first = min([day, *(split.date for split in night.splits)]) - _LONGEST_CLOSURE
        if not all(split.shows_in_prices for split in night.splits):
            first = dt.date.min  # every earlier price may be adjusted for it
        changed_from[instrument_id] = min(changed_from[instrument_id], first)


def _reach_back_for_backdated_holdings(
    connection: sa.Connection, since: dict[int, dt.date]
) -> None:
    """Move each date back to holdings that rest on a later day's prices or splits, now changed."""
    dates = holding_dates.c
    backdated = holding_dates.select().where(
        dates.portfolio_id.in_(since),
        dates.date < dates.entered_after,
        dates.entered_after >= min(since.values()),
    )
    changed_from = dict(since)
    for row in connection.execute(backdated):
        if row.entered_after >= changed_from[row.portfolio_id]:
            since[row.portfolio_id] = min(since[row.portfolio_id], row.date)
