"""A change of price scale that nothing explained, and what is done when something does."""

import datetime as dt
import math

import numpy as np
import sqlalchemy as sa

from app.bars.days import StoredDay, days_before, days_between
from app.bars.rows import CLOSE, VOLUME, Rows, open_and_close, unpack
from app.bars.store import BarWriter, StoreCounts
from app.bars.tables import days
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument, lock_instrument
from app.prices.action_store import actions_of_each, delete_action, judge_again
from app.prices.actions import RESCALING, Action
from app.prices.scale import accounts_for


def close_seams(connection: sa.Connection, instrument: Instrument, calendar: Calendar) -> None:
    """If a later action accounts for one, the days up to it were adjusted too early.

    They go back on the earlier scale, or that action would be taken out twice.
    """
    actions = actions_of_each(connection, [instrument.id], dt.date.min, dt.date.max)[instrument.id]
    for seam in (one for one in actions if one.source == RESCALING):
        for action in (one for one in actions if one.source != RESCALING and one.date >= seam.date):
            eves = [
                day for day in days_before(connection, instrument, action.date, 1) if day.bar_count
            ]
            if eves and _explains(action, seam, eves[0]):
                early = days_between(connection, instrument, seam.date, eves[0].date)
                _rescale(connection, instrument, calendar, early, seam.value)
                delete_action(connection, instrument, seam.date, "split")
                judge_again(connection, lock_instrument(connection, instrument), seam.date)
                break


def _explains(action: Action, seam: Action, eve: StoredDay) -> bool:
    close = open_and_close(unpack(eve.packed)).close * (seam.value if eve.date >= seam.date else 1)
    return accounts_for(action.effect_on(close), math.log(seam.value))


def _rescale(
    connection: sa.Connection,
    instrument: Instrument,
    calendar: Calendar,
    stored: list[StoredDay],
    factor: float,
) -> None:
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
    theirs = days.c.instrument_id == instrument.id, days.c.date.in_([day.date for day in stored])
    connection.execute(
        days.update().where(*theirs).values(quote_factor=factor, quoted_by=days.c.source)
    )
