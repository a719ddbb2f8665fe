"""Backtests the warnings during trading, by replaying a fund's stored bars.

It counts how often warnings came, how early, and how often the forecast of the further loss by the
close was exceeded.
"""

import datetime as dt
from collections.abc import Collection, Iterable

import numpy as np
import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.context import Context
from app.live.replay import ReplayedDay, replay
from app.markets.calendars import BrokenCalendar
from app.markets.instruments import Instrument
from app.scans.tables import in_force, verdicts

_AN_HOUR = 3600


class WarningEvidence(BaseModel):
    """A count of the warnings that `serve --live` would have raised on the stored days.

    Each bar's closing price stands in for a live quote.
    """

    days: int = Field(
        0,
        description="The number of days replayed, which are those with a risk forecast.",
        examples=[480],
    )
    days_warned: int = Field(0, examples=[16])
    losses: int = Field(
        0, description="The number of days that ended with a `loss` alert.", examples=[11]
    )
    losses_warned: int = Field(0, examples=[10])
    losses_warned_an_hour_early: int = Field(0, examples=[7])
    forecasts: int = Field(
        0,
        description="The number of forecasts of the further loss by the close. One is made at "
        "each bar but a day's last.",
    )
    breaches: int = Field(
        0, description="How many of those forecasts were exceeded. One in 100 is expected."
    )
    forecasts_past_limit: int = Field(
        0,
        description="The number of forecasts made while the day's fall was past the loss limit.",
    )
    breaches_past_limit: int = 0


def warning_evidence(
    connection: sa.Connection,
    context: Context,
    fund: Instrument,
    first: dt.date | None = None,
    last: dt.date | None = None,
) -> WarningEvidence | None:
    """Replay a fund's stored days, and count the warnings that they would have raised.

    Return None if no day had a risk forecast, or if the fund's calendar cannot be built.
    """
    try:
        calendar = context.calendars.get(fund.calendar)
    except BrokenCalendar:
        return None  # `status` reports the fault, and the rest of a backtest needs no calendar
    losses = sa.select(verdicts.c.date).where(
        verdicts.c.instrument_id == fund.id, in_force(verdicts), verdicts.c.loss_alert
    )
    loss_days = set(connection.execute(losses).scalars())
    evidence = _summed_up(replay(connection, fund, calendar, first, last), loss_days)
    return evidence if evidence.days else None


def _summed_up(days: Iterable[ReplayedDay], loss_days: Collection[dt.date]) -> WarningEvidence:
    """Count the replayed days' warnings, and the forecasts that the loss by the close exceeded.

    `loss_days` are the dates that ended with a `loss` alert.
    """
    evidence = WarningEvidence()
    for day in days:
        seconds_left = day.seconds_left[day.warnings > 0]
        evidence.days += 1
        evidence.days_warned += len(seconds_left) > 0
        if day.date in loss_days:
            evidence.losses += 1
            evidence.losses_warned += len(seconds_left) > 0
            evidence.losses_warned_an_hour_early += bool((seconds_left >= _AN_HOUR).any())
        change, at_risk, level, _ = (column[:-1] for column in day.path)
        is_breach = 1 - (1 + day.path.change[-1]) / (1 + change) > at_risk
        evidence.forecasts += len(change)
        evidence.breaches += int(is_breach.sum())
        evidence.forecasts_past_limit += int(np.count_nonzero(level))
        evidence.breaches_past_limit += int(is_breach[level > 0].sum())
    return evidence
