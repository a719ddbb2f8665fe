"""Marks portfolios' stored daily figures as out of date, so that the next scan recomputes them.

Call these functions in the same transaction as the change that makes the figures out of date.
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
    """Make the next scan recompute the portfolios that hold, or once held, the given instruments.

    `first_changes` maps each instrument's id to the first day on which its data changed. The
    recomputation starts there, or earlier if a split or backdated holdings depend on the change.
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
    """Make the next scan recompute a fund's portfolios after its split is entered or removed.

    The recomputation starts at least 12 days before `day`, the split's date. It is needed even if
    that day has no bars yet, since shares entered that morning may have been counted after the
    split.
    """
    if day > dt.date.min + _LONGEST_CLOSURE:
        outdate_holders(connection, {instrument_id: day - _LONGEST_CLOSURE})


def outdate(connection: sa.Connection, locked_ids: Collection[int], since: dt.date) -> None:
    """Make the next scan recompute the given portfolios' daily figures from the day `since` on.

    The caller must have locked the portfolios' rows.
    """
    earlier = sa.case((portfolios.c.assess_from > since, since), else_=portfolios.c.assess_from)
    update = portfolios.update().where(portfolios.c.id.in_(locked_ids))
    connection.execute(update.values(assess_from=earlier, version=portfolios.c.version + 1))


def _reach_back_for_splits(connection: sa.Connection, changed_from: dict[int, dt.date]) -> None:
    """Move each instrument's date in `changed_from` earlier if it has a split from then on.

    The dates say from when portfolios are recomputed, and are changed in place. Each moves to 12
    days before the split or, if all earlier prices may be adjusted for it, to `date.min`. Any other
    overnight event, such as an unexplained jump, also moves it to 12 days before.
    """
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
    """Move each portfolio's date in `since` earlier, so that it covers backdated holdings.

    The dates say from when portfolios are recomputed, and are changed in place. Holdings entered on
    Friday but dated Monday depend on prices and splits up to Friday, so Wednesday becomes Monday.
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
