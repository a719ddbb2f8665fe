"""Backtests the exit rule, which is out of the market on the day after each downside alert.

The rule is from section 5 of the paper by Xu, Tian and Qin. The report adds further evidence on the
alerts and on the risk forecast.
"""

import datetime as dt

import numpy as np
from pydantic import BaseModel, Field

from app.backtest.accounting import Account, Accounting, Performance, performance
from app.backtest.evidence import Aftermath, RandomExits, aftermath, random_exits, rival_exits
from app.backtest.history import History
from app.backtest.risk import RiskEvidence, risk_evidence
from app.backtest.warnings import WarningEvidence
from app.core.errors import Conflict, InvalidInput
from detector.checks import Mask

_HORIZONS = (1, 5)
LARGEST_COST_BPS = 1000


class Rival(Performance):
    """The performance of a baseline rule that leaves the market for a day after the worst falls."""

    exits: int


class NetAssetValue(BaseModel):
    """The daily value of 1 invested, when exiting after downside alerts and when always holding.

    `strategy` is the first, and `benchmark` the second.
    """

    dates: list[dt.date]
    strategy: list[float]
    benchmark: list[float]


class Backtest(BaseModel):
    """A test of one instrument's exit rule, risk forecast and warnings on its stored history.

    The exit rule (`strategy`) is out of the market on the day after each downside alert. The
    `benchmark` stays invested.
    """

    symbol: str = Field(examples=["SPY"])
    accounting: Accounting
    cost_bps: float
    first_day: dt.date
    last_day: dt.date
    trading_days: int = Field(description="The number of days that were evaluated.")
    alerts: int = Field(description="The number of downside alerts: abnormal days that fell.")
    alert_rate: float
    episodes: int
    longest_episode: int
    absolute_return_ratio: float | None = Field(
        description="The mean size of the open-to-close move on alert days, divided by that on "
        "other days."
    )
    bottom_decile_share: float | None = Field(
        description="The share of alert days that were among the worst tenth of returns. Chance "
        "would give 0.1."
    )
    suspected_splits: int = Field(
        description="The number of unexplained overnight jumps, which were not counted as moves."
    )
    strategy_return: float
    benchmark_return: float
    conclusion: str
    strategy: Performance
    benchmark: Performance
    after_alerts: list[Aftermath]
    random_exits: RandomExits | None
    rival: Rival = Field(
        description="A simple rule to compare with. It exits after the worst daily returns, about "
        "as often as alerts come."
    )
    net_asset_value: NetAssetValue
    risk: RiskEvidence | None = Field(
        None,
        description="How the risk forecast has held up. Null until a forecast has been tested.",
    )
    warnings: WarningEvidence | None = Field(
        None, description="The warnings during trading that the stored days would have raised."
    )


def backtest(
    symbol: str,
    history: History,
    *,
    accounting: Accounting = "paper",
    cost_bps: float = 0.0,
    first: dt.date | None = None,
    last: dt.date | None = None,
) -> Backtest:
    """Backtest the exit rule and the risk forecast on an instrument's history.

    The exit rule is out of the market on the day after each downside alert. The result's `warnings`
    is left as None, because replaying warnings needs the bars: see `stored_backtest`.
    """
    if not 0 <= cost_bps <= LARGEST_COST_BPS:
        raise InvalidInput(f"The cost must be from 0 to {LARGEST_COST_BPS} basis points.")
    period = history.period(first, last)
    if not history.dates[period]:
        raise Conflict(
            f"{symbol} has no evaluated days to test. Import enough bars and run `rangewatch scan`."
        )
    days = history.traded_days(period)
    dates, judged, alerts = (
        [history.dates[k] for k in days],
        history.judged[days],
        history.alerts[days],
    )
    gaps = history.gaps[days]
    gaps[0] = 0.0  # bought at the first open
    account = Account(history.day_returns[days], gaps, accounting, cost_bps)
    exits, rival = history.exits[days], rival_exits(history)[days]
    held_returns, exit_rule_returns = account.benchmark(), account.returns(exits)
    strategy, benchmark = performance(exit_rule_returns), performance(held_returns)
    on_alerts, others = account.day_returns[alerts], account.day_returns[judged & ~alerts]
    decile = np.quantile(account.day_returns[judged], 0.1) if judged.any() else 0.0
    lengths = _episode_lengths(history.alerts[period])
    followed = [
        after
        for horizon in _HORIZONS
        if (after := aftermath(days, held_returns, judged, alerts, horizon))
    ]
    luck = random_exits(account, exits)
    return Backtest(
        symbol=symbol,
        accounting=accounting,
        cost_bps=cost_bps,
        first_day=dates[0],
        last_day=dates[-1],
        trading_days=int(judged.sum()),
        alerts=len(on_alerts),
        alert_rate=len(on_alerts) / max(judged.sum(), 1),
        episodes=len(lengths),
        longest_episode=max(lengths, default=0),
        absolute_return_ratio=(
            np.abs(on_alerts).mean() / np.abs(others).mean()
            if alerts.any() and others.any()
            else None
        ),
        bottom_decile_share=(on_alerts <= decile).mean() if alerts.any() else None,
        suspected_splits=int(history.splits[days].sum()),
        strategy_return=strategy.total_return,
        benchmark_return=benchmark.total_return,
        conclusion=_conclusion(strategy, benchmark, luck, followed) + history.left_out(days),
        strategy=strategy,
        benchmark=benchmark,
        after_alerts=followed,
        random_exits=luck,
        rival=Rival(**dict(performance(account.returns(rival))), exits=int(rival.sum())),
        net_asset_value=NetAssetValue(
            dates=dates,
            strategy=(1 + exit_rule_returns).cumprod().tolist(),
            benchmark=(1 + held_returns).cumprod().tolist(),
        ),
        risk=risk_evidence(history, history.between(first, last), cost_bps),
    )


def _episode_lengths(alerts: Mask) -> list[int]:
    """Return the length in days of each run of consecutive alerts."""
    edges = np.flatnonzero(np.diff(alerts, prepend=False, append=False))
    return list((edges[1::2] - edges[::2]).tolist())


def _conclusion(
    strategy: Performance,
    benchmark: Performance,
    luck: RandomExits | None,
    followed: list[Aftermath],
) -> str:
    """Say in words how exiting after alerts did against staying invested and against chance."""
    if luck is None:
        return "No downside alert has led to an exit yet, so there is no evidence either way."
    text = (
        f"Exiting after alerts returned {strategy.total_return:+.1%} against "
        f"{benchmark.total_return:+.1%} for staying invested, and beat {luck.percentile:.0%} of "
        "strategies that exit as often at random."
    )
    if followed and (size := followed[0].absolute_return).after_other_days:
        if size.interval is None:
            support = "too few alerts to tell from chance"
        else:
            clear = size.interval[0] > 0 or size.interval[1] < 0
            support = "beyond chance at 95%" if clear else "within chance at 95%"
        ratio = size.after_alerts / size.after_other_days
        text += f" The day after an alert moved {ratio:.1f} times as much as others ({support})."
    return text
