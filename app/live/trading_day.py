"""Defines a trading day of one calendar, and measures trading time within that day."""

import datetime as dt
from typing import NamedTuple

from app.core.clock import from_epoch
from app.markets.calendar import Calendar


class TradingDay(NamedTuple):
    """One trading day of one calendar, with its open, lunch break and close."""

    calendar: Calendar
    number: int  # its index in the calendar

    @classmethod
    def next_to_close(cls, calendar: Calendar, now: dt.datetime) -> "TradingDay":
        """Return the trading day that is in progress, or else the next trading day."""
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
        """Return whether the moment lies between the open and the close, lunch break included."""
        opens, _, _, closes = self._edges
        return opens <= moment.timestamp() < closes

    def is_trading(self, moment: dt.datetime) -> bool:
        """Return whether the market is open at the given moment, and not at lunch."""
        opens, lunch, resumes, closes = self._edges
        seconds = moment.timestamp()
        return opens <= seconds < lunch or resumes <= seconds < closes

    def traded_between(self, first: dt.datetime | None, last: dt.datetime) -> dt.timedelta:
        """Return the trading time from `first` to `last`, or from the open if `first` is None."""
        seconds = self._seconds_traded(last) - (self._seconds_traded(first) if first else 0)
        return dt.timedelta(seconds=seconds)

    def part_of_session(self, moment: dt.datetime) -> float:
        """Return the fraction of the day's trading time that has passed at `moment`, 0 to 1."""
        opens, lunch, resumes, closes = self._edges
        return self._seconds_traded(moment) / (lunch - opens + closes - resumes)

    def _seconds_traded(self, moment: dt.datetime) -> float:
        opens, lunch, resumes, closes = self._edges
        seconds = min(max(moment.timestamp(), opens), closes)
        return seconds - opens - (min(max(seconds, lunch), resumes) - lunch)

    @property
    def _edges(self) -> tuple[int, int, int, int]:
        """Return the open, the lunch break's start and end, and the close, in epoch seconds."""
        calendar, index = self
        return (
            calendar.opens.item(index),
            calendar.break_starts.item(index),
            calendar.break_ends.item(index),
            calendar.closes.item(index),
        )
