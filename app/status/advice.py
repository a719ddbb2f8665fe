"""Advises the user, in `status`, when stored bars suggest that a calendar is wrong."""

import datetime as dt
from collections.abc import Sequence

import numpy as np
import sqlalchemy as sa

from app.bars.days import days_before
from app.bars.doubts import DAYS_TO_DOUBT, doubts_about_hours
from app.bars.padding import LONG_RUN
from app.bars.rows import CLOSE, Rows, unpack
from app.bars.tables import days
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument
from app.status.standings import Standing

_RECENT_DAYS = 30
_INSTRUMENTS_CHECKED = 3


def calendar_advice(
    connection: sa.Connection, calendar: Calendar, members: Sequence[Standing]
) -> list[str]:
    """Return sentences of advice if instruments' bars do not fit their calendar's hours or days.

    `members` are the instruments on the calendar. Mismatches that imports found come first. If
    there are none, recent stored bars are checked.
    """
    instruments = [member.instrument for member in members]
    doubts = [
        doubt
        for instrument in instruments
        if (stored := instrument.hours_doubts) and stored["calendar"] == calendar.signature
        for doubt in stored["doubts"]
    ]
    doubts = doubts or _recent_doubts(connection, calendar, instruments)
    return [*dict.fromkeys(doubts), *_closure_advice(calendar, members)]


def _closure_advice(calendar: Calendar, members: Sequence[Standing]) -> list[str]:
    """Return a sentence that suggests entering a holiday, if the exchange seems to have been shut.

    It seems so if one of `members`, the calendar's instruments, has a signal for a later day than
    any of them has bars for. Otherwise the list is empty.
    """
    last_bars = max(
        (member.instrument.last_day or dt.date.min for member in members), default=dt.date.min
    )
    latest = max((member.signal.date for member in members if member.signal), default=dt.date.min)
    if last_bars == dt.date.min or latest <= last_bars:
        return []
    first = calendar.day(calendar.index_through(last_bars) + 1)
    return [
        f"No instrument on {calendar.name} has bars since {last_bars}, so position 1 is only the "
        f"default. If the exchange was closed, the signals of {last_bars} still hold: run "
        f"`rangewatch holidays add {calendar.name} {first}`."
    ]


def _recent_doubts(
    connection: sa.Connection, calendar: Calendar, instruments: Sequence[Instrument]
) -> list[str]:
    """Return sentences on how recent stored bars disagree with the calendar's trading hours.

    The instruments with the most bars are checked. If any instrument has nearly all its bars on
    most recent days, the hours are taken to be right.
    """
    latest = max(
        (instrument.last_day or dt.date.min for instrument in instruments), default=dt.date.min
    )
    since = calendar.day(max(calendar.index_through(latest) - DAYS_TO_DOUBT + 1, 0))
    by_id = {instrument.id: instrument for instrument in instruments}
    keeps_hours = sa.and_(
        days.c.expected_bars - days.c.bar_count < LONG_RUN, days.c.padded.is_not(True)
    )
    recent = connection.execute(
        sa.select(days.c.instrument_id, sa.func.count().filter(keeps_hours))
        .where(days.c.instrument_id.in_(by_id), days.c.date >= since)
        .group_by(days.c.instrument_id)
        .order_by(sa.func.sum(days.c.bar_count).desc())
    ).all()
    if any(2 * whole_days > DAYS_TO_DOUBT for _, whole_days in recent):
        return []
    for instrument_id, _ in recent[:_INSTRUMENTS_CHECKED]:
        rows = _recent_rows(connection, by_id[instrument_id], calendar)
        if doubts := doubts_about_hours(rows, calendar):
            return doubts
    return []


def _recent_rows(connection: sa.Connection, instrument: Instrument, calendar: Calendar) -> Rows:
    """Return the bars of the instrument's last 30 stored days.

    A day is left out if the calendar no longer has it, or now gives it another number of bars.
    """
    starts, grids = [np.empty(0, np.int64)], [unpack(b"")]
    for day in reversed(days_before(connection, instrument, dt.date.max, _RECENT_DAYS)):
        index = calendar.index_of(day.date)
        if index is not None and len(unpack(day.packed)) == calendar.bar_counts[index]:
            starts.append(calendar.bar_starts(index))
            grids.append(unpack(day.packed))
    times, values = np.concatenate(starts), np.concatenate(grids)
    return Rows(times, values, np.arange(len(times))).take(~np.isnan(values[:, CLOSE]))
