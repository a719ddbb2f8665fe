"""Removes a recorded, unexplained shift in a source's prices once a split or payout explains it.

Such a shift, called a seam, arises when a vendor adjusts its prices before it reports why.
"""

import datetime as dt
import math

import numpy as np
import sqlalchemy as sa

from app.bars.days import StoredDay, days_before, days_between
from app.bars.merging import FILE_SOURCE
from app.bars.rows import CLOSE, VOLUME, Rows, open_and_close, unpack
from app.bars.store import BarWriter, StoreCounts
from app.bars.tables import days
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument, lock_instrument
from app.prices.action_store import actions_of_each, delete_action, mark_for_rescan
from app.prices.actions import RESCALING, Action
from app.prices.scale import accounts_for

# A split on a day whose bars were late is dated before the rescaling, but not by more than this.
_LONGEST_HOLE = dt.timedelta(days=14)


def resolve_scale_changes(
    connection: sa.Connection, instrument: Instrument, calendar: Calendar
) -> None:
    """Delete each record of an unexplained price rescaling that a split or payout now explains.

    Such a record is made when a vendor adjusts its prices before it reports why. The stored days
    from the rescaling up to the action are put back on the earlier scale, or the action would be
    taken out of the returns twice.
    """
    actions = actions_of_each(connection, [instrument.id], dt.date.min, dt.date.max)[instrument.id]
    seams = [action for action in actions if action.source == RESCALING]
    reported = [action for action in actions if action.source != RESCALING]
    for seam in seams:
        for action in (action for action in reported if action.date >= seam.date - _LONGEST_HOLE):
            previous_days = [
                day for day in days_before(connection, instrument, action.date, 1) if day.bar_count
            ]
            if not previous_days or not _explains(action, seam, eve := previous_days[0]):
                continue
            if action.date >= seam.date:
                early = days_between(connection, instrument, seam.date, eve.date)
                _rescale(connection, instrument, calendar, early, seam.value)
            elif not _steps_only_after(
                eve, days_between(connection, instrument, action.date, seam.date), seam
            ):
                continue
            delete_action(connection, instrument, seam.date, "split")
            mark_for_rescan(connection, lock_instrument(connection, instrument), seam.date)
            break


def _steps_only_after(eve: StoredDay, since: list[StoredDay], seam: Action) -> bool:
    """Return whether the vendor's rescaling (`seam`) turns out to lie in the night after `eve`.

    `since` are the stored days from then to the day on which the rescaling was recorded. It was
    recorded on too late a day if they had no bars at the time, and are now all on the new scale.
    """
    steps = [
        math.log((eve.quote_factor or 1) / (day.quote_factor or 1))
        for day in since
        if day.bar_count and day.source != FILE_SOURCE  # only a vendor's days record their scale
    ]
    has_seams_day = bool(since) and since[-1].source != FILE_SOURCE
    return has_seams_day and all(accounts_for(math.log(seam.value), step) for step in steps)


def _explains(action: Action, seam: Action, previous_day: StoredDay) -> bool:
    """Return whether a split or distribution is the right size to explain a rescaling of prices.

    `seam` records the factor by which a source rescaled its prices without saying why.
    `previous_day` is the day before `action`, whose close turns a cash amount into a factor.
    """
    close = open_and_close(unpack(previous_day.packed)).close * (
        seam.value if previous_day.date >= seam.date else 1
    )
    return accounts_for(action.effect_on(close), math.log(seam.value))


def _rescale(
    connection: sa.Connection,
    instrument: Instrument,
    calendar: Calendar,
    stored: list[StoredDay],
    factor: float,
) -> None:
    """Multiply the prices of the `stored` days by `factor`, and record that factor on each day."""
    writer = BarWriter(connection, [instrument])
    for day in stored:
        grid, index = unpack(day.packed).copy(), calendar.index_of(day.date)
        if index is not None and len(grid) == calendar.bar_counts[index]:
            grid[:, :VOLUME] = (grid[:, :VOLUME] * factor).round(9)
            rows = Rows(calendar.bar_starts(index), grid, np.arange(len(grid)))
            writer.store(
                instrument,
                calendar,
                rows.take(~np.isnan(grid[:, CLOSE])),
                day.source,
                StoreCounts(),
            )
    writer.flush()
    is_rescaled_day = (
        days.c.instrument_id == instrument.id,
        days.c.date.in_([day.date for day in stored]),
    )
    connection.execute(
        days.update().where(*is_rescaled_day).values(quote_factor=factor, quoted_by=days.c.source)
    )
