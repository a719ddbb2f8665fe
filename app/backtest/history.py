"""Loads an instrument's verdicts as arrays with one entry per trading day, for backtests."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from app.core.text import counted, some_of
from app.markets.instruments import Instrument
from app.scans.tables import verdicts
from detector.checks import Floats, Indices, Mask


class Forecasts(NamedTuple):
    """The risk forecast for each day, as made at the previous close, or NaN where none was made."""

    var_99: Floats
    var_975: Floats
    es_975: Floats
    exposure: Floats


_VERDICT_COLUMNS = (
    "date",
    "status",
    "day_return",
    "overnight_gap",
    "suspected_split",
    "downside_alert",
    "effective_date",
    "close_return",
    "loss_alert",
    "doubt",
    *Forecasts._fields,
)


def _empty_array() -> Floats:
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class History:
    """An instrument's returns, alerts and forecasts, as arrays with one entry per trading day."""

    dates: list[dt.date]
    judged: Mask
    traded: Mask  # has bars
    day_returns: Floats  # open to close; 0 where unknown
    gaps: Floats  # previous close to open; 0 where unknown, or where a split is suspected
    splits: Mask  # has an unexplained overnight jump
    alerts: Mask  # has a downside alert
    exits: Mask  # out of the market that day, after an alert the day before
    # A program written for 1.0 omits the next three fields. They are then filled in as unknown.
    close_returns: Floats = field(default_factory=_empty_array)  # NaN unless it spans just one day
    losses: Mask = field(default_factory=lambda: np.empty(0, bool))  # has a loss alert
    forecasts: Forecasts = field(default_factory=lambda: Forecasts(*[_empty_array()] * 4))

    def __post_init__(self) -> None:
        if not len(self.losses):
            unknown = np.full(len(self.dates), np.nan)
            object.__setattr__(self, "close_returns", unknown)
            object.__setattr__(self, "losses", np.zeros(len(self.dates), bool))
            object.__setattr__(self, "forecasts", Forecasts(*[unknown] * 4))

    def traded_days(self, period: slice) -> Indices:
        """Return the indices of the days in `period` that have bars.

        A day without bars is left out, because its move is unknown and must not count as zero.
        """
        return np.arange(len(self.dates))[period].compress(self.traded[period])

    def between(self, first: dt.date | None, last: dt.date | None) -> Mask:
        """Return a mask of the days from `first` to `last` inclusive. None leaves an end open."""
        inside = [(first or dt.date.min) <= day <= (last or dt.date.max) for day in self.dates]
        return np.array(inside, dtype=bool)

    @property
    def forecast_days(self) -> Mask:
        """Return a mask of the days that have bars and for which a risk forecast was made."""
        return self.traded & ~np.isnan(self.forecasts.exposure)

    def left_out(self, days: Mask | Indices) -> str:
        """Return a sentence that names the unexplained overnight jumps among `days`, or "".

        A backtest does not count those price jumps, which may be splits. The sentence starts with a
        space, so that it can be appended to the backtest's conclusion.
        """
        dates = [str(self.dates[k]) for k in np.arange(len(self.dates))[days] if self.splits[k]]
        jumps = counted(len(dates), "unexplained jump")
        return f" It leaves out {jumps} ({some_of(dates, 3)}), until answered." if dates else ""

    def period(self, first: dt.date | None, last: dt.date | None) -> slice:
        """Return the slice of days from `first` to `last` that a backtest covers.

        It starts at the first evaluated day in that range or, if there is none, at the first day
        with a risk forecast. It is empty if there is neither.
        """
        inside = self.between(first, last)
        for candidates in (self.judged & inside, self.forecast_days & inside):
            if candidates.any():
                return slice(int(candidates.argmax()), int(np.flatnonzero(inside)[-1]) + 1)
        return slice(0, 0)


def history_of(days: Sequence[Any]) -> History:
    """Build a History from verdicts, or their database rows, given oldest first."""
    exit_dates = {day.effective_date for day in days if day.downside_alert}
    by_effective_date = {day.effective_date: day for day in days}
    previous_days = [by_effective_date.get(day.date) for day in days]
    close_returns = [
        day.close_return
        if previous and previous.day_return is not None and _has_single_day_return(day)
        else None
        for day, previous in zip(days, previous_days, strict=True)
    ]
    forecasts = (
        [previous and getattr(previous, name) for previous in previous_days]
        for name in Forecasts._fields
    )
    return History(
        dates=[day.date for day in days],
        judged=np.array([day.status != "not_evaluated" for day in days], dtype=bool),
        traded=np.array([day.day_return is not None for day in days], dtype=bool),
        day_returns=np.array([day.day_return or 0.0 for day in days]),
        gaps=np.array([0.0 if day.suspected_split else day.overnight_gap or 0.0 for day in days]),
        splits=np.array([day.suspected_split for day in days], dtype=bool),
        alerts=np.array([day.downside_alert for day in days], dtype=bool),
        exits=np.array([day.date in exit_dates for day in days], dtype=bool),
        close_returns=np.array(close_returns, dtype=float),
        losses=np.array([day.loss_alert for day in days], dtype=bool),
        forecasts=Forecasts(*(np.array(values, dtype=float) for values in forecasts)),
    )


def _has_single_day_return(day: Any) -> bool:
    """Return whether a verdict's close-to-close return can be tested as a single day's return.

    It cannot after an unexplained overnight jump, a missing previous close or a bad tick. A day
    whose trading halted is still tested, because a loss beyond the value at risk before the halt
    counts whatever came after.
    """
    return getattr(day, "doubt", None) not in ("jump", "hole", "bad_tick")


def stored_history(connection: sa.Connection, instrument: Instrument) -> History:
    """Load the History of an instrument from its current verdicts."""
    query = sa.select(*(verdicts.c[name] for name in _VERDICT_COLUMNS)).where(
        verdicts.c.instrument_id == instrument.id, verdicts.c.superseded_at.is_(None)
    )
    return history_of(connection.execute(query.order_by(verdicts.c.date)).all())
