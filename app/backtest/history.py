"""Verdicts as arrays, one entry per trading day."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sqlalchemy as sa

from app.markets.instruments import Instrument
from app.scans.tables import verdicts
from detector.checks import Floats, Indices, Mask

_NEEDED = (
    "date",
    "status",
    "day_return",
    "overnight_gap",
    "suspected_split",
    "downside_alert",
    "effective_date",
)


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

    def traded_days(self, period: slice) -> Indices:
        """A day without bars is not a day without a move, and is left out."""
        return np.arange(len(self.dates))[period].compress(self.traded[period])

    def period(self, first: dt.date | None, last: dt.date | None) -> slice:
        """From the first judged day on or after `first`."""
        inside = [(first or dt.date.min) <= day <= (last or dt.date.max) for day in self.dates]
        judged = np.flatnonzero(self.judged & np.array(inside, dtype=bool))
        if not len(judged):
            return slice(0, 0)
        return slice(int(judged[0]), int(np.flatnonzero(inside)[-1]) + 1)


def history_of(days: Sequence[Any]) -> History:
    """From verdicts or their rows, oldest first."""
    out = {day.effective_date for day in days if day.downside_alert}
    return History(
        dates=[day.date for day in days],
        judged=np.array([day.status != "not_evaluated" for day in days], dtype=bool),
        traded=np.array([day.day_return is not None for day in days], dtype=bool),
        day_returns=np.array([day.day_return or 0.0 for day in days]),
        gaps=np.array([day.overnight_gap or 0.0 for day in days]),
        splits=np.array([day.suspected_split for day in days], dtype=bool),
        alerts=np.array([day.downside_alert for day in days], dtype=bool),
        exits=np.array([day.date in out for day in days], dtype=bool),
    )


def stored_history(connection: sa.Connection, instrument: Instrument) -> History:
    query = sa.select(*(verdicts.c[name] for name in _NEEDED)).where(
        verdicts.c.instrument_id == instrument.id, verdicts.c.superseded_at.is_(None)
    )
    return history_of(connection.execute(query.order_by(verdicts.c.date)).all())
