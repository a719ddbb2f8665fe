"""Describes an exchange's trading days, and the five-minute grid of each day."""

import datetime as dt
from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from app.core.clock import from_epoch

BAR_SECONDS = 300
FIRST_DAY = dt.date(1993, 1, 1)  # the year of the first US ETF
_RECENT_DAYS, _TIMES_FOR_A_USUAL_WEEKDAY = 40, 3
Integers = NDArray[np.int64]
# Minutes after local midnight: open, start of lunch, end of lunch, close.
Hours = tuple[int, int, int, int]


class Session(NamedTuple):
    """One trading day's index, hours and number of bars."""

    number: int  # its index in the calendar
    hours: Hours
    bars: int
    special: bool  # an early close or a late open


class Places(NamedTuple):
    """The trading day and the bar that each of an array of times falls in."""

    days: Integers  # the index of the last trading day to have opened
    slots: Integers  # the bar in that day; -1 outside its hours

    @property
    def in_hours(self) -> NDArray[np.bool_]:
        """Return whether each time falls within trading hours."""
        return self.slots >= 0


@dataclass(frozen=True, eq=False)
class Calendar:
    """An exchange's trading days and their hours.

    Each array has one entry per trading day, and a day's "index" is its position in them. Times are
    epoch seconds. On a day without a lunch break, the break starts and ends at the close.
    """

    name: str
    zone: ZoneInfo
    days: NDArray[np.datetime64]
    opens: Integers
    break_starts: Integers
    break_ends: Integers
    closes: Integers
    open_minutes: Integers  # on the exchange's clock
    special: NDArray[np.bool_]  # an early close or a late open
    published_until: dt.date  # the holidays are known up to here, and estimated after it
    signature: str  # changes when the days or their hours may have

    @cached_property
    def bar_counts(self) -> Integers:
        """Return the number of five-minute bars in each trading day."""
        return (self.break_starts - self.opens + self.closes - self.break_ends) // BAR_SECONDS

    @cached_property
    def is_round_the_clock(self) -> bool:
        """Return whether a typical trading day lasts at least 22 hours."""
        return bool(np.median(self.bar_counts) >= 22 * 12)

    @cached_property
    def _dates(self) -> list[dt.date]:
        return list(self.days.tolist())

    @cached_property
    def _indexes(self) -> dict[dt.date, int]:
        return {day: index for index, day in enumerate(self._dates)}

    @cached_property
    def sessions(self) -> dict[dt.date, Session]:
        """Return each trading day's index, hours and number of bars, by date.

        Use it in loops over days, where reading the arrays one number at a time is slow.
        """
        columns = (
            range(len(self.days)),
            self._hours,
            self.bar_counts.tolist(),
            self.special.tolist(),
        )
        return dict(zip(self._dates, map(Session, *columns), strict=True))

    @cached_property
    def _hours(self) -> list[Hours]:
        edges = np.column_stack([self.opens, self.break_starts, self.break_ends, self.closes])
        minutes = self.open_minutes[:, None] + (edges - self.opens[:, None]) // 60
        return [tuple(row) for row in minutes.tolist()]

    def day(self, index: int) -> dt.date:
        """Return the date of the trading day at `index`."""
        return self._dates[index]

    def index_from(self, day: dt.date) -> int:
        """Return the index of the first trading day on or after `day`."""
        return bisect_left(self._dates, day)

    def index_through(self, day: dt.date) -> int:
        """Return the index of the last trading day on or before `day`, or -1 if there is none."""
        return bisect_right(self._dates, day) - 1

    def span(self, first: dt.date | None, last: dt.date | None) -> range:
        """Return the indexes of the trading days from `first` through `last`. None is unbounded."""
        stop = self.index_through(last or dt.date.max) + 1
        return range(self.index_from(first or dt.date.min), stop)

    def index_of(self, day: dt.date) -> int | None:
        """Return the index of `day`, or None if it is not a trading day."""
        return self._indexes.get(day)

    def last_closed(self, moment: dt.datetime) -> int:
        """Return the index of the last trading day that has closed by `moment`, or -1."""
        return int(self.closes.searchsorted(int(moment.timestamp()), side="right")) - 1

    def close(self, index: int) -> dt.datetime:
        """Return the closing time, in UTC, of the trading day at `index`."""
        return from_epoch(self.closes[index])

    def local_time(self, moment: dt.datetime) -> str:
        """Return a moment on the exchange's clock with its city, such as "10:42 New York"."""
        place = self.zone.key.rpartition("/")[2].replace("_", " ")
        return f"{moment.astimezone(self.zone):%H:%M} {place}"

    def is_provisional(self, day: dt.date) -> bool:
        """Return whether `day` is later than the exchange's holidays are known for.

        Whether the exchange opens on such a day is only an estimate.
        """
        return day > self.published_until

    def precedes_holiday(self, index: int) -> bool:
        """Return whether a holiday falls between the trading day at `index` and the next.

        A holiday is a closed day on a weekday on which the exchange has lately been trading, so an
        ordinary weekend does not count.
        """
        day, *later = self._dates[index : index + 2]
        closed = range(1, (later[0] - day).days if later else 0)
        if not closed:
            return False
        recent = [date.weekday() for date in self._dates[max(index - _RECENT_DAYS, 0) : index]]
        return any(
            recent.count((day.weekday() + step) % 7) >= _TIMES_FOR_A_USUAL_WEEKDAY
            for step in closed
        )

    def hours(self, index: int) -> Hours:
        """Return a day's open, lunch start, lunch end and close, in minutes after midnight."""
        return self._hours[index]

    def bar_starts(self, index: int) -> Integers:
        """Return the start of each bar of the trading day at `index`, in epoch seconds."""
        morning = np.arange(self.opens[index], self.break_starts[index], BAR_SECONDS)
        afternoon = np.arange(self.break_ends[index], self.closes[index], BAR_SECONDS)
        return np.concatenate([morning, afternoon])

    def locate(self, times: Integers) -> Places:
        """Return the trading day and the bar that each time, in epoch seconds, falls in.

        A time outside trading hours gets the last day to have opened, and bar -1.
        """
        index = np.maximum(self.opens.searchsorted(times, side="right") - 1, 0)
        opens, lunch, resume = self.opens[index], self.break_starts[index], self.break_ends[index]
        afternoon = (times >= resume) & (times < self.closes[index])
        inside = afternoon | ((times >= opens) & (times < lunch))
        elapsed = times - opens - afternoon * (resume - lunch)
        return Places(index, np.where(inside, elapsed // BAR_SECONDS, -1))

    def nearest_day(self, times: Integers) -> Integers:
        """Return the index of the trading day whose hours are nearest to each epoch time."""
        overnight_midpoints = (self.closes[:-1] + self.opens[1:]) // 2
        return overnight_midpoints.searchsorted(times, side="right")


def bar_minutes(hours: Hours) -> Integers:
    """Return when each bar of a day with these hours starts, in minutes after local midnight."""
    opening, lunch, resume, close = hours
    return np.concatenate([np.arange(opening, lunch, 5), np.arange(resume, close, 5)])


def clock_time(minutes: int) -> str:
    """Return minutes after midnight as a time of day, such as "09:30" for 570."""
    return f"{minutes // 60 % 24:02d}:{minutes % 60:02d}"
