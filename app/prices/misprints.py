"""Compares a day's suspicious last price with the next open, to tell whether it was a misprint."""

import datetime as dt
import math
from collections.abc import Iterable

import sqlalchemy as sa

from app.bars.days import StoredDay, days_between
from app.bars.last_prints import OddPrint, odd_last_print
from app.bars.rows import open_and_close, unpack
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument
from app.prices.action_store import actions_of_each
from app.risk.forecast import LONG_ABSENCE


def refuted_prints(
    connection: sa.Connection,
    instrument: Instrument,
    calendar: Calendar,
    days: Iterable[StoredDay],
    last_closed: int,
) -> dict[dt.date, OddPrint]:
    """Return, by date, the closing prices among `days` that the next open showed to be misprints.

    This is the only place where a later day bears on a verdict. It corrects a price, as a vendor's
    correction would, and the verdict that was given at the time stays readable. `last_closed` is
    the calendar index of the latest day whose open may be used.
    """
    refuted = {}
    for day in days:
        if odd := odd_last_print(day.packed):
            index = calendar.index_through(day.date)
            later = range(index + 1, min(index + LONG_ABSENCE, last_closed) + 1)
            if any(map(odd.is_refuted_by, _next_opens(connection, instrument, calendar, later))):
                refuted[day.date] = odd
    return refuted


def _next_opens(
    connection: sa.Connection, instrument: Instrument, calendar: Calendar, indexes: range
) -> list[float]:
    """Return the first opening price in the calendar days `indexes`, in two forms.

    The first is as stored. The second undoes any splits in those days up to that open: an open of
    50 after a 2-for-1 split gives [50, 100]. The list is empty if none of the days has bars.
    """
    if not indexes:
        return []
    first, last = calendar.day(indexes[0]), calendar.day(indexes[-1])
    for day in days_between(connection, instrument, first, last):
        if day.bar_count and day.date in calendar.sessions:
            opening = open_and_close(unpack(day.packed)).open
            actions = actions_of_each(connection, [instrument.id], first, day.date)[instrument.id]
            ratio = math.prod(action.value for action in actions if action.kind == "split")
            return [opening, opening * ratio]
    return []
