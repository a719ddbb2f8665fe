"""One trading day of one calendar, and how far into it a moment is."""

import datetime as dt
from typing import NamedTuple

from app.core.clock import from_epoch
from app.markets.calendar import Calendar


class TradingDay(NamedTuple):
    calendar: Calendar
    number: int  # its index in the calendar

    @classmethod
    def next_to_close(cls, calendar: Calendar, now: dt.datetime) -> "TradingDay":
        """Return the day that is in progress, or else the next one."""
        return cls(calendar, calendar.last_closed(now) + 1)

    @property
    def date(self) -> dt.date:
        return self.calendar.day(self.number)

    @property
    def opens_at(self) -> dt.datetime:
        return from_epoch(self.calendar.opens[self.number])

    @property
    def closes_at(self) -> dt.datetime:
        return self.calendar.close(self.number)

    def is_open(self, moment: dt.datetime) -> bool:
        """Whether the moment lies between the open and the close. The lunch break counts."""
        opens, _, _, closes = self._edges
        return opens <= moment.timestamp() < closes

    def is_trading(self, moment: dt.datetime) -> bool:
        """Whether the market is open at that moment, and not at lunch."""
        opens, lunch, resumes, closes = self._edges
        seconds = moment.timestamp()
        return opens <= seconds < lunch or resumes <= seconds < closes

    def traded_between(self, first: dt.datetime | None, last: dt.datetime) -> dt.timedelta:
        """Return the trading time between two moments. Without a first, it is from the open."""
        seconds = self._seconds_traded(last) - (self._seconds_traded(first) if first else 0)
        return dt.timedelta(seconds=seconds)

    def part_of_session(self, moment: dt.datetime) -> float:
        """Return how much of the day's trading time has passed, from 0 to 1."""
        opens, lunch, resumes, closes = self._edges
        return self._seconds_traded(moment) / (lunch - opens + closes - resumes)

    def _seconds_traded(self, moment: dt.datetime) -> float:
        opens, lunch, resumes, closes = self._edges
        seconds = min(max(moment.timestamp(), opens), closes)
        return seconds - opens - (min(max(seconds, lunch), resumes) - lunch)

    @property
    def _edges(self) -> tuple[int, int, int, int]:
        calendar, index = self
        return (
            calendar.opens.item(index),
            calendar.break_starts.item(index),
            calendar.break_ends.item(index),
            calendar.closes.item(index),
        )
