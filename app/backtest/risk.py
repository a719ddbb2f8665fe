"""How the risk forecast has held up, and what following its exposure would have done."""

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
    level: float = Field(examples=[0.99])
    days: int
    breaches: int
    expected: float
    rate: float
    kupiec_statistic: float
    kupiec_p_value: float = Field(description="Low: too many breaches, or too few.")
    christoffersen_statistic: float
    christoffersen_p_value: float = Field(description="Low: breaches depend on the day before.")
    joint_p_value: float = Field(description="Of both at once: conditional coverage.")


class TrafficLight(BaseModel):
    zone: breaches.Light
    days: int = Field(description="The last 250, or all there are.")
    breaches: int = Field(description="Of var_99.")


class Shortfall(BaseModel):
    days: int = Field(description="Those on which var_975 was breached.")
    realised: float = Field(description="Their mean loss.")
    forecast: float = Field(description="Their mean es_975.")


class Strategy(Performance):
    mean_position: float
    turnover: float = Field(description="Full positions traded a year.")
    shortfall_975: float = Field(description="The mean loss on the worst 2.5% of days.")


class Strategies(BaseModel):
    """Over the same days, with a holder's accounting and the backtest's costs."""

    hold: Strategy
    constant: Strategy = Field(description="Of the same mean size as the exposure.")
    exposure: Strategy
    paper_exits: Strategy


class RiskEvidence(BaseModel):
    first_day: dt.date
    last_day: dt.date
    loss_alerts: int
    var_99: Breaches
    var_975: Breaches
    traffic_light: TrafficLight
    shortfall: Shortfall | None
    strategies: Strategies
    shortfall_ratio: float | None = Field(description="The exposure's over the constant's.")
    conclusion: str


class ForecastRecord(NamedTuple):
    var_99: Breaches
    var_975: Breaches
    traffic_light: TrafficLight
    shortfall: Shortfall | None

    @property
    def conclusion(self) -> str:
        var_99, light = self.var_99, self.traffic_light
        chance = "within" if var_99.kupiec_p_value >= 0.05 else "beyond"
        text = (
            f"The 99% value at risk was breached on {var_99.breaches} of {var_99.days:,} days, "
            f"against {var_99.expected:.1f} expected ({chance} chance at 95%). "
            f"The Basel traffic light for the last {light.days} days is {light.zone}."
        )
        is_short = var_99.days < _BASEL_DAYS
        return text + " Under a year of days, these tests can show little." * is_short


def forecast_record(
    losses: Floats, var_99: Floats, var_975: Floats, es_975: Floats
) -> ForecastRecord:
    """Each day's loss, beside the forecasts that were made for it."""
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
    """None until a forecast has been put to the test."""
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
        conclusion=record.conclusion + _on_exposure(ratio) + history.left_out(days),
    )


def _breaches(breached: Mask, rate: float) -> Breaches:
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


def _on_exposure(shortfall_ratio: float | None) -> str:
    if shortfall_ratio is None:
        return ""
    return (
        f" Following the exposure, the worst days lost {shortfall_ratio:.2f} times as much as "
        "with a constant position of the same mean size."
    )
