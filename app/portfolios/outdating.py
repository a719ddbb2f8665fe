"""Marks portfolios' signals as out of date, so that the next scan assesses those days again.

Call these functions in the same transaction as the change that outdates the signals.
"""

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
_LONGEST_CLOSURE = dt.timedelta(days=12)  # reaches the previous trading day, over any holiday


def outdate_holders(connection: sa.Connection, first_changes: Mapping[int, dt.date]) -> None:
    """Mark for reassessment the portfolios that hold, or once held, the given instruments.

    `first_changes` maps each instrument's id to the first day whose verdict changed.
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
        outdate(connection, [holder_id for holder_id in since if since[holder_id] == day], day)


def outdate_for_a_split(connection: sa.Connection, instrument_id: int, day: dt.date) -> None:
    """Mark for reassessment the portfolios that hold a fund whose split was entered or removed.

    `day` is the split's date. A split that has no bars yet changes no verdict, but shares that were
    entered on its morning may already include it.
    """
    if day > dt.date.min + _LONGEST_CLOSURE:
        outdate_holders(connection, {instrument_id: day - _LONGEST_CLOSURE})


def outdate(connection: sa.Connection, locked_ids: Collection[int], since: dt.date) -> None:
    """Mark portfolios for reassessment from the day `since`. The caller must have locked them."""
    earlier = sa.case((portfolios.c.assess_from > since, since), else_=portfolios.c.assess_from)
    update = portfolios.update().where(portfolios.c.id.in_(locked_ids))
    connection.execute(update.values(assess_from=earlier, version=portfolios.c.version + 1))


def _reach_back_for_splits(connection: sa.Connection, changed_from: dict[int, dt.date]) -> None:
    """Move each instrument's date in `changed_from` back to the first day its splits affect."""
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
    """Move each portfolio's date in `since` back to any backdated holdings that the change affects.

    Backdated holdings depend on prices and splits up to the day on which they were entered.
    """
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
