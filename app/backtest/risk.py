"""Tests the risk forecast against the losses that followed, and tries sizing positions by it."""

import datetime as dt
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, Field

from app.backtest.accounting import DAYS_A_YEAR, Account, Performance, performance, shortfall
from app.backtest.history import History
from app.risk import breaches
from detector.checks import Floats, Mask

TAIL = 0.025
_BASEL_DAYS = 250


class Breaches(BaseModel):
    """A count of the days whose loss exceeded the value at risk, with statistical tests."""

    level: float = Field(examples=[0.99])
    days: int
    breaches: int
    expected: float
    rate: float
    kupiec_statistic: float
    kupiec_p_value: float = Field(
        description="A low value means that there were too many breaches, or too few."
    )
    christoffersen_statistic: float
    christoffersen_p_value: float = Field(
        description="A low value means that a breach depends on whether the day before had one."
    )
    joint_p_value: float = Field(
        description="The p-value of the Kupiec and Christoffersen tests together (conditional "
        "coverage)."
    )


class TrafficLight(BaseModel):
    """The Basel zone (green, yellow or red) for recent breaches of the 99% value at risk."""

    zone: breaches.Light
    days: int = Field(
        description="The number of days counted: the last 250, or all if there are fewer."
    )
    breaches: int = Field(
        description="How many of those days lost more than the 99% value at risk."
    )


class Shortfall(BaseModel):
    """The mean actual and forecast loss on the days that breached the 97.5% value at risk."""

    days: int = Field(description="The number of days that lost more than the 97.5% value at risk.")
    realised: float = Field(description="The mean actual loss on those days.")
    forecast: float = Field(
        description="The mean expected shortfall (`es_975`) forecast for those days."
    )


class Strategy(Performance):
    """The return, risk and turnover of one way to size a position."""

    mean_position: float
    turnover: float = Field(description="The amount traded in a year, in full positions.")
    shortfall_975: float = Field(description="The mean loss on the worst 2.5% of days.")


class Strategies(BaseModel):
    """Four ways to size a position, compared over the same days.

    `hold` stays fully invested, and `exposure` holds the share that each signal suggests.
    `constant` always holds the mean of that share, and `paper_exits` is out on the day after each
    downside alert. Overnight moves and the backtest's trading costs count in all four.
    """

    hold: Strategy
    constant: Strategy = Field(
        description="A fixed position of the same mean size as the `exposure` strategy's."
    )
    exposure: Strategy
    paper_exits: Strategy


class RiskEvidence(BaseModel):
    """A record of how an instrument's risk forecast held up against the losses that followed."""

    first_day: dt.date
    last_day: dt.date
    loss_alerts: int
    var_99: Breaches
    var_975: Breaches
    traffic_light: TrafficLight
    shortfall: Shortfall | None
    strategies: Strategies
    shortfall_ratio: float | None = Field(
        description="The mean loss on the worst 2.5% of days with the `exposure` strategy, "
        "divided by that with the `constant` one. Under 1 is better."
    )
    conclusion: str


class ForecastRecord(NamedTuple):
    """The results of testing a series of value-at-risk forecasts against actual losses."""

    var_99: Breaches
    var_975: Breaches
    traffic_light: TrafficLight
    shortfall: Shortfall | None

    @property
    def conclusion(self) -> str:
        """Say in words how often the 99% value at risk was breached, and give the Basel zone."""
        var_99, light = self.var_99, self.traffic_light
        chance = "within" if var_99.kupiec_p_value >= 0.05 else "beyond"
        text = (
            f"The 99% value at risk was breached on {var_99.breaches} of {var_99.days:,} days, "
            f"against {var_99.expected:.1f} expected ({chance} chance at 95%). "
            f"The Basel traffic light for the last {light.days} days is {light.zone}."
        )
        if var_99.days < _BASEL_DAYS:
            text += " Under a year of days, these tests can show little."
        return text


def forecast_record(
    losses: Floats, var_99: Floats, var_975: Floats, es_975: Floats
) -> ForecastRecord:
    """Test daily losses against the value at risk and expected shortfall forecast for each day.

    The four arrays have one entry per day, and losses are positive.
    """
    beyond_99, beyond_975 = losses > var_99, losses > var_975
    last_year = beyond_99[-_BASEL_DAYS:]
    counted = {"breaches": int(last_year.sum()), "days": len(last_year)}
    light = TrafficLight(zone=breaches.traffic_light(**counted), **counted)
    tail = None
    if beyond_975.any():
        tail = Shortfall(
            days=int(beyond_975.sum()),
            realised=losses[beyond_975].mean(),
            forecast=es_975[beyond_975].mean(),
        )
    return ForecastRecord(_breaches(beyond_99, 0.01), _breaches(beyond_975, TAIL), light, tail)


def risk_evidence(history: History, inside: Mask, cost_bps: float) -> RiskEvidence | None:
    """Backtest an instrument's risk forecast on the days that the mask `inside` selects.

    Return None if none of those days has both a forecast and a return to test it against.
    """
    days = history.forecast_days & inside
    tested = days & ~np.isnan(history.close_returns)
    if not tested.any():
        return None
    forecasts = history.forecasts
    record = forecast_record(
        -history.close_returns[tested],
        forecasts.var_99[tested],
        forecasts.var_975[tested],
        forecasts.es_975[tested],
    )
    strategies = _strategies(history, days, cost_bps)
    constant = strategies.constant.shortfall_975
    ratio = strategies.exposure.shortfall_975 / constant if constant > 0 else None
    first, last = np.flatnonzero(days)[[0, -1]].tolist()
    return RiskEvidence(
        first_day=history.dates[first],
        last_day=history.dates[last],
        loss_alerts=int(history.losses[days].sum()),
        **record._asdict(),
        strategies=strategies,
        shortfall_ratio=ratio,
        conclusion=record.conclusion + _exposure_sentence(ratio) + history.left_out(days),
    )


def _breaches(breached: Mask, rate: float) -> Breaches:
    """Test whether losses exceeded the value at risk as often as expected, and independently.

    `breached` marks the days on which they did, and `rate` is their expected share, such as 0.01.
    """
    count, days = int(breached.sum()), len(breached)
    kupiec, christoffersen = breaches.kupiec(count, days, rate), breaches.christoffersen(breached)
    return Breaches(
        level=1 - rate,
        days=days,
        breaches=count,
        expected=rate * days,
        rate=count / days,
        kupiec_statistic=kupiec.statistic,
        kupiec_p_value=kupiec.p_value,
        christoffersen_statistic=christoffersen.statistic,
        christoffersen_p_value=christoffersen.p_value,
        joint_p_value=breaches.conditional_coverage(breached, rate).p_value,
    )


def _strategies(history: History, days: Mask, cost_bps: float) -> Strategies:
    """Compute the performance of four ways to size a position, on the selected days."""
    gaps, exposure = history.gaps[days], history.forecasts.exposure[days]
    gaps[0] = 0.0  # bought at the first open
    account = Account(history.day_returns[days], gaps, "holder", cost_bps)

    def strategy(positions: Floats) -> Strategy:
        returns = account.returns_holding(positions, at_first=positions[0])
        return Strategy(
            **dict(performance(returns)),
            mean_position=positions.mean(),
            turnover=np.abs(np.diff(positions)).sum() / len(positions) * DAYS_A_YEAR,
            shortfall_975=shortfall(returns, TAIL),
        )

    return Strategies(
        hold=strategy(np.ones(len(gaps))),
        constant=strategy(np.full(len(gaps), exposure.mean())),
        exposure=strategy(exposure),
        paper_exits=strategy(np.where(history.exits[days], 0.0, 1.0)),
    )


def _exposure_sentence(shortfall_ratio: float | None) -> str:
    """Return a sentence on how holding the suggested position changed the worst days' losses.

    `shortfall_ratio` is those losses divided by a constant position's. None gives "".
    """
    if shortfall_ratio is None:
        return ""
    return (
        f" Following the exposure, the worst days lost {shortfall_ratio:.2f} times as much as "
        "with a constant position of the same mean size."
    )
