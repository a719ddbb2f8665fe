"""An exchange's trading days, and the five-minute grid of each."""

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
_DAYS_FOR_A_HABIT, _TIMES_FOR_A_HABIT = 40, 3
Integers = NDArray[np.int64]
# Minutes after local midnight: open, start of lunch, end of lunch, close.
Hours = tuple[int, int, int, int]


class Session(NamedTuple):
    number: int  # its index in the calendar
    hours: Hours
    bars: int
    special: bool


class Places(NamedTuple):
    """Where times fall in a calendar."""

    days: Integers  # the index of the last trading day to have opened
    slots: Integers  # the bar in that day; -1 outside its hours

    @property
    def in_hours(self) -> NDArray[np.bool_]:
        return self.slots >= 0


@dataclass(frozen=True, eq=False)
class Calendar:
    """Arrays have one entry per trading day. Times are epoch seconds.

    On a day without a lunch break, the break starts and ends at the close.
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
    published_until: dt.date  # later days are provisional
    signature: str  # changes when the days or their hours may have

    @cached_property
    def bar_counts(self) -> Integers:
        return (self.break_starts - self.opens + self.closes - self.break_ends) // BAR_SECONDS

    @cached_property
    def is_round_the_clock(self) -> bool:
        return bool(np.median(self.bar_counts) >= 22 * 12)

    @cached_property
    def _dates(self) -> list[dt.date]:
        return list(self.days.tolist())

    @cached_property
    def _indexes(self) -> dict[dt.date, int]:
        return {day: index for index, day in enumerate(self._dates)}

    @cached_property
    def sessions(self) -> dict[dt.date, Session]:
        """For loops over days, in which reading the arrays one number at a time is slow."""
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
        return self._dates[index]

    def index_from(self, day: dt.date) -> int:
        """The index of the first trading day on or after `day`."""
        return bisect_left(self._dates, day)

    def index_through(self, day: dt.date) -> int:
        """The index of the last trading day on or before `day`."""
        return bisect_right(self._dates, day) - 1

    def span(self, first: dt.date | None, last: dt.date | None) -> range:
        """The indexes of the trading days between two dates, both included."""
        stop = self.index_through(last or dt.date.max) + 1
        return range(self.index_from(first or dt.date.min), stop)

    def index_of(self, day: dt.date) -> int | None:
        return self._indexes.get(day)

    def last_closed(self, moment: dt.datetime) -> int:
        return int(self.closes.searchsorted(int(moment.timestamp()), side="right")) - 1

    def close(self, index: int) -> dt.datetime:
        return from_epoch(self.closes[index])

    def local_time(self, moment: dt.datetime) -> str:
        """Return the moment as people at the exchange say it, such as "10:42 New York"."""
        place = self.zone.key.rpartition("/")[2].replace("_", " ")
        return f"{moment.astimezone(self.zone):%H:%M} {place}"

    def is_provisional(self, day: dt.date) -> bool:
        return day > self.published_until

    def precedes_holiday(self, index: int) -> bool:
        """Whether one of its usual days of the week is closed before the next session."""
        day, *later = self._dates[index : index + 2]
        closed = range(1, (later[0] - day).days if later else 0)
        if not closed:
            return False
        recent = [one.weekday() for one in self._dates[max(index - _DAYS_FOR_A_HABIT, 0) : index]]
        return any(
            recent.count((day.weekday() + step) % 7) >= _TIMES_FOR_A_HABIT for step in closed
        )

    def hours(self, index: int) -> Hours:
        return self._hours[index]

    def bar_starts(self, index: int) -> Integers:
        morning = np.arange(self.opens[index], self.break_starts[index], BAR_SECONDS)
        afternoon = np.arange(self.break_ends[index], self.closes[index], BAR_SECONDS)
        return np.concatenate([morning, afternoon])

    def locate(self, times: Integers) -> Places:
        index = np.maximum(self.opens.searchsorted(times, side="right") - 1, 0)
        opens, lunch, resume = self.opens[index], self.break_starts[index], self.break_ends[index]
        afternoon = (times >= resume) & (times < self.closes[index])
        inside = afternoon | ((times >= opens) & (times < lunch))
        elapsed = times - opens - afternoon * (resume - lunch)
        return Places(index, np.where(inside, elapsed // BAR_SECONDS, -1))

    def nearest_day(self, times: Integers) -> Integers:
        nights = (self.closes[:-1] + self.opens[1:]) // 2
        return nights.searchsorted(times, side="right")


def bar_minutes(hours: Hours) -> Integers:
    """When each bar starts, in minutes after local midnight."""
    opening, lunch, resume, close = hours
    return np.concatenate([np.arange(opening, lunch, 5), np.arange(resume, close, 5)])


def clock_time(minutes: int) -> str:
    return f"{minutes // 60 % 24:02d}:{minutes % 60:02d}"
