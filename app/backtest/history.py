"""Verdicts as arrays, one entry per trading day."""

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
    """What was said of each day at the close before it. NaN where nothing was."""

    var_99: Floats
    var_975: Floats
    es_975: Floats
    exposure: Floats


_NEEDED = (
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


def _nothing() -> Floats:
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class History:
    dates: list[dt.date]
    judged: Mask
    traded: Mask  # has bars
    day_returns: Floats  # 0 where unknown, as are the gaps
    gaps: Floats
    splits: Mask
    alerts: Mask
    exits: Mask  # out of the market that day, after an alert the day before
    # Left out, as by a program written for 1.0, these three are filled in as unknown.
    close_returns: Floats = field(default_factory=_nothing)  # NaN unless it is one day's
    losses: Mask = field(default_factory=lambda: np.empty(0, bool))  # has a loss alert
    forecasts: Forecasts = field(default_factory=lambda: Forecasts(*[_nothing()] * 4))

    def __post_init__(self) -> None:
        if not len(self.losses):
            unknown = np.full(len(self.dates), np.nan)
            object.__setattr__(self, "close_returns", unknown)
            object.__setattr__(self, "losses", np.zeros(len(self.dates), bool))
            object.__setattr__(self, "forecasts", Forecasts(*[unknown] * 4))

    def traded_days(self, period: slice) -> Indices:
        """A day without bars is not a day without a move, and is left out."""
        return np.arange(len(self.dates))[period].compress(self.traded[period])

    def between(self, first: dt.date | None, last: dt.date | None) -> Mask:
        inside = [(first or dt.date.min) <= day <= (last or dt.date.max) for day in self.dates]
        return np.array(inside, dtype=bool)

    @property
    def forecast_days(self) -> Mask:
        """Days with bars that a forecast was made for."""
        return self.traded & ~np.isnan(self.forecasts.exposure)

    def left_out(self, days: Mask | Indices) -> str:
        """A sentence for a conclusion about those days, if it needs one."""
        dates = [str(self.dates[k]) for k in np.arange(len(self.dates))[days] if self.splits[k]]
        jumps = counted(len(dates), "unexplained jump")
        return f" It leaves out {jumps} ({some_of(dates, 3)}), until answered." if dates else ""

    def period(self, first: dt.date | None, last: dt.date | None) -> slice:
        """From the first judged day on or after `first` or, failing that, the first forecast."""
        inside = self.between(first, last)
        for candidates in (self.judged & inside, self.forecast_days & inside):
            if candidates.any():
                return slice(int(candidates.argmax()), int(np.flatnonzero(inside)[-1]) + 1)
        return slice(0, 0)


def history_of(days: Sequence[Any]) -> History:
    """From verdicts or their rows, oldest first."""
    out = {day.effective_date for day in days if day.downside_alert}
    by_effect = {day.effective_date: day for day in days}
    before = [by_effect.get(day.date) for day in days]
    close_returns = [
        day.close_return if eve and eve.day_return is not None and _is_one_days(day) else None
        for day, eve in zip(days, before, strict=True)
    ]
    forecasts = ([eve and getattr(eve, name) for eve in before] for name in Forecasts._fields)
    return History(
        dates=[day.date for day in days],
        judged=np.array([day.status != "not_evaluated" for day in days], dtype=bool),
        traded=np.array([day.day_return is not None for day in days], dtype=bool),
        day_returns=np.array([day.day_return or 0.0 for day in days]),
        gaps=np.array([0.0 if day.suspected_split else day.overnight_gap or 0.0 for day in days]),
        splits=np.array([day.suspected_split for day in days], dtype=bool),
        alerts=np.array([day.downside_alert for day in days], dtype=bool),
        exits=np.array([day.date in out for day in days], dtype=bool),
        close_returns=np.array(close_returns, dtype=float),
        losses=np.array([day.loss_alert for day in days], dtype=bool),
        forecasts=Forecasts(*(np.array(values, dtype=float) for values in forecasts)),
    )


def _is_one_days(day: Any) -> bool:
    """A loss up to a halt is a breach whatever came after, and stays in the test."""
    return getattr(day, "doubt", None) not in ("jump", "hole", "bad_tick")


def stored_history(connection: sa.Connection, instrument: Instrument) -> History:
    query = sa.select(*(verdicts.c[name] for name in _NEEDED)).where(
        verdicts.c.instrument_id == instrument.id, verdicts.c.superseded_at.is_(None)
    )
    return history_of(connection.execute(query.order_by(verdicts.c.date)).all())
