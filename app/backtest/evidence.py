"""Measures whether downside alerts have been informative.

It looks at the returns that followed the alerts, and compares exiting after alerts with exiting at
random and with exiting after the worst daily falls.
"""

import numpy as np
from pydantic import BaseModel, Field

from app.backtest.accounting import Account
from app.backtest.history import History
from detector.checks import Floats, Indices, Mask

_DRAWS = 1000
_BLOCK_DAYS = 10  # resampled together, as alerts and volatility cluster, and 5-day returns overlap
_FEWEST_ALERTS = 5  # with fewer, no confidence interval is given
_SEED = 0


class Comparison(BaseModel):
    """The mean of one measure after downside alerts, beside its mean after other days."""

    after_alerts: float
    after_other_days: float
    difference: float
    interval: tuple[float, float] | None = Field(
        description="The 95% confidence interval of the difference, by block bootstrap. Null with "
        "fewer than 5 alerts."
    )


class Aftermath(BaseModel):
    """The returns over the next `horizon_days` after downside alerts, and after other days."""

    horizon_days: int = Field(examples=[1])
    alerts: int
    absolute_return: Comparison
    mean_return: Comparison
    share_negative: Comparison


class RandomExits(BaseModel):
    """The return of exiting after downside alerts, ranked against exiting as often at random."""

    draws: int
    exits: int
    percentile: float = Field(
        description="The share of the random strategies that the exit rule beat."
    )
    median_return: float
    interval: tuple[float, float] = Field(
        description="The range that holds 95% of the random strategies' total returns."
    )


def aftermath(
    days: Indices, returns: Floats, judged: Mask, alerts: Mask, horizon: int
) -> Aftermath | None:
    """Compare the returns over the `horizon` days after alerts with those after days without one.

    Only starting days that were evaluated (the mask `judged`) count. `days` holds each entry's
    trading-day number, and a horizon that spans a missing day is left out. Return None unless there
    are both days with an alert and days without.
    """
    logs = np.append(0, np.log1p(returns).cumsum())
    ahead = np.expm1(logs[1 + horizon :] - logs[1:-horizon]) if len(returns) > horizon else logs[:0]
    counted = judged[: len(ahead)] & (days[horizon:] - days[: len(ahead)] == horizon)
    ahead, alerted = ahead[counted], alerts[: len(counted)][counted]
    if alerted.all() or not alerted.any():
        return None
    # A circular block bootstrap: each row of `draws` lists the days of one resample.
    rng = np.random.default_rng(_SEED)
    starts = rng.integers(len(ahead), size=(_DRAWS, -(-len(ahead) // _BLOCK_DAYS), 1))
    draws = ((starts + np.arange(_BLOCK_DAYS)) % len(ahead)).reshape(_DRAWS, -1)[:, : len(ahead)]
    drawn = alerted[draws]
    usable = drawn.any(axis=1) & ~drawn.all(axis=1)
    draws, drawn = draws[usable], drawn[usable]

    def compare(values: Floats) -> Comparison:
        """Compare the mean of `values` on alert days and other days, with a bootstrap interval."""
        after, other = values[alerted].mean(), values[~alerted].mean()
        interval = None
        if alerted.sum() >= _FEWEST_ALERTS:
            sample = values[draws]
            interval = _middle_95_percent(
                sample.mean(axis=1, where=drawn) - sample.mean(axis=1, where=~drawn)
            )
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
    """Rank the return of being out of the market on the `exits` days among 1,000 random choices.

    Each choice has as many days out. `ledger` holds the daily returns and trading costs. Return
    None if there is no exit.
    """
    if not exits.any():
        return None
    shuffled = np.random.default_rng(_SEED).permuted(np.tile(exits, (_DRAWS, 1)), axis=1)
    totals = (1 + ledger.returns(shuffled)).prod(axis=1) - 1
    strategy_total = (1 + ledger.returns(exits)).prod() - 1
    return RandomExits(
        draws=_DRAWS,
        exits=int(exits.sum()),
        percentile=(totals < strategy_total).mean() + (totals == strategy_total).mean() / 2,
        median_return=np.median(totals),
        interval=_middle_95_percent(totals),
    )


def rival_exits(history: History) -> Mask:
    """Return a mask of the days out of the market under a simple rule: exit after the worst falls.

    The rule is a baseline for exiting after downside alerts, and exits about as often. If 3% of the
    evaluated days so far had such an alert, it is out for one day after any fall among the worst 3%
    of days so far. It uses no later data.
    """
    rates = history.alerts.cumsum() / np.maximum(history.judged.cumsum(), 1)
    exits = np.zeros(len(rates), dtype=bool)
    for day in np.flatnonzero((history.judged & (history.day_returns < 0))[:-1]):
        past = history.day_returns[: day + 1][history.traded[: day + 1]]
        exits[day + 1] = (past <= past[-1]).mean() <= rates[day]
    return exits


def _middle_95_percent(draws: Floats) -> tuple[float, float]:
    """Return the bounds of the middle 95% of the values."""
    low, high = np.quantile(draws, [0.025, 0.975])
    return float(low), float(high)
