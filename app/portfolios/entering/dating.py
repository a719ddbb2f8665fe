"""Decides from which close a portfolio's edit applies, and on which day its shares were counted."""

import datetime as dt
from collections.abc import Sequence
from typing import NamedTuple

from app.bars.timing import latest_close
from app.core.errors import InvalidInput
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument

# With no provider, bars that end longer ago than this are a study of the past, and not overdue.
_LONGEST_WAIT_FOR_A_FILE = dt.timedelta(days=45)


class EditDates(NamedTuple):
    """The three dates of an edit to a portfolio's holdings.

    They tell whether the entered shares were counted before or after a split.
    """

    since: dt.date  # the close from which the edit applies
    counted_on: dt.date  # the day on which the shares were counted
    entered_after: dt.date  # the last close when the edit was made


def dates_of_edit(
    calendar: Calendar, members: Sequence[Instrument], since: dt.date | None, now: dt.datetime
) -> EditDates:
    """Return the close from which a portfolio's edit applies, and when its shares were counted.

    The edit applies from `since`, or else from the last close, even if that day's bars have not
    come yet. But if none of the funds `members` has a data provider and their bars ended over 45
    days ago, the last day with bars stands in for the last close.
    """
    last_close = calendar.day(calendar.last_closed(now))
    today = now.astimezone(calendar.zone).date()
    last_with_bars = calendar.day(max(latest_close(calendar, members, now), 0))
    # A retired fund's bars end too, but whoever holds it is not studying the past.
    is_from_files = all(fund.provider == "none" for fund in members)
    if is_from_files and last_close - last_with_bars > _LONGEST_WAIT_FOR_A_FILE:
        last_close = today = last_with_bars
    if since is None:
        return EditDates(last_close, counted_on=today, entered_after=last_close)
    day = _close_on_or_before(calendar, since, now)
    return EditDates(day, counted_on=day, entered_after=max(day, last_close))


def _close_on_or_before(calendar: Calendar, day: dt.date, now: dt.datetime) -> dt.date:
    """Return `day` if it is a trading day, or else the trading day before it.

    Raise `InvalidInput` if that trading day has not closed yet, or if the calendar starts later.
    """
    index, closed = calendar.index_through(day), calendar.last_closed(now)
    if not 0 <= index <= closed:
        raise InvalidInput(
            f"Holdings date from a close between {calendar.day(0)} and {calendar.day(closed)}, the "
            f"last on {calendar.name}. {day} is not."
        )
    return calendar.day(index)
