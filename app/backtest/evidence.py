"""How far the alerts have deserved trust: what followed them, luck, and a plain rival."""

import numpy as np
from pydantic import BaseModel, Field

from app.backtest.accounting import Account
from app.backtest.history import History
from detector.checks import Floats, Indices, Mask

_DRAWS = 1000
_BLOCK_DAYS = 10  # alerts and volatility cluster, and 5-day returns overlap
_FEWEST_ALERTS = 5  # for an interval
_SEED = 0


class Comparison(BaseModel):
    after_alerts: float
    after_other_days: float
    difference: float
    interval: tuple[float, float] | None = Field(
        description="95%, for the difference, by block bootstrap. Null under 5 alerts."
    )


class Aftermath(BaseModel):
    horizon_days: int = Field(examples=[1])
    alerts: int
    absolute_return: Comparison
    mean_return: Comparison
    share_negative: Comparison


class RandomExits(BaseModel):
    draws: int
    exits: int
    percentile: float = Field(description="The share of draws that the strategy beat.")
    median_return: float
    interval: tuple[float, float] = Field(description="Where 95% of the draws fell.")


def aftermath(
    days: Indices, returns: Floats, judged: Mask, alerts: Mask, horizon: int
) -> Aftermath | None:
    """`days` number the trading days. A horizon that skips one is left out."""
    logs = np.append(0, np.log1p(returns).cumsum())
    ahead = np.expm1(logs[1 + horizon :] - logs[1:-horizon]) if len(returns) > horizon else logs[:0]
    counted = judged[: len(ahead)] & (days[horizon:] - days[: len(ahead)] == horizon)
    ahead, alerted = ahead[counted], alerts[: len(counted)][counted]
    if alerted.all() or not alerted.any():
        return None
    rng = np.random.default_rng(_SEED)
    starts = rng.integers(len(ahead), size=(_DRAWS, -(-len(ahead) // _BLOCK_DAYS), 1))
    draws = ((starts + np.arange(_BLOCK_DAYS)) % len(ahead)).reshape(_DRAWS, -1)[:, : len(ahead)]
    drawn = alerted[draws]
    usable = drawn.any(axis=1) & ~drawn.all(axis=1)
    draws, drawn = draws[usable], drawn[usable]

    def compare(values: Floats) -> Comparison:
        after, other = values[alerted].mean(), values[~alerted].mean()
        interval = None
        if alerted.sum() >= _FEWEST_ALERTS:
            sample = values[draws]
            interval = _middle(sample.mean(axis=1, where=drawn) - sample.mean(axis=1, where=~drawn))
        return Comparison(
            after_alerts=after, after_other_days=other, difference=after - other, interval=interval
        )

    return Aftermath(
        horizon_days=horizon,
        alerts=int(alerted.sum()),
        absolute_return=compare(np.abs(ahead)),
        mean_return=compare(ahead),
        share_negative=compare((ahead < 0).astype(np.float64)),
    )


def random_exits(ledger: Account, exits: Mask) -> RandomExits | None:
    if not exits.any():
        return None
    shuffled = np.random.default_rng(_SEED).permuted(np.tile(exits, (_DRAWS, 1)), axis=1)
    totals = (1 + ledger.returns(shuffled)).prod(axis=1) - 1
    own = (1 + ledger.returns(exits)).prod() - 1
    return RandomExits(
        draws=_DRAWS,
        exits=int(exits.sum()),
        percentile=(totals < own).mean() + (totals == own).mean() / 2,
        median_return=np.median(totals),
        interval=_middle(totals),
    )


def rival_exits(history: History) -> Mask:
    """Out after a fall that ranks among the worst so far, at the alert rate so far."""
    rates = history.alerts.cumsum() / np.maximum(history.judged.cumsum(), 1)
    exits = np.zeros(len(rates), dtype=bool)
    for day in np.flatnonzero((history.judged & (history.day_returns < 0))[:-1]):
        past = history.day_returns[: day + 1][history.traded[: day + 1]]
        exits[day + 1] = (past <= past[-1]).mean() <= rates[day]
    return exits


def _middle(draws: Floats) -> tuple[float, float]:
    low, high = np.quantile(draws, [0.025, 0.975])
    return float(low), float(high)
