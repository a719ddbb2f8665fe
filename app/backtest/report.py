"""The backtest of the exit strategy: the paper's section 5, and the evidence around it."""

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
    exits: int


class NetAssetValue(BaseModel):
    dates: list[dt.date]
    strategy: list[float]
    benchmark: list[float]


class Backtest(BaseModel):
    symbol: str = Field(examples=["SPY"])
    accounting: Accounting
    cost_bps: float
    first_day: dt.date
    last_day: dt.date
    trading_days: int = Field(description="Days that were evaluated.")
    alerts: int = Field(description="Downside alerts.")
    alert_rate: float
    episodes: int
    longest_episode: int
    absolute_return_ratio: float | None = Field(description="Alert days over other days.")
    bottom_decile_share: float | None = Field(description="Of alert days; 0.1 by chance.")
    suspected_splits: int = Field(description="Overnight jumps that were not counted as moves.")
    strategy_return: float
    benchmark_return: float
    conclusion: str
    strategy: Performance
    benchmark: Performance
    after_alerts: list[Aftermath]
    random_exits: RandomExits | None
    rival: Rival = Field(description="Exits after the worst daily returns, at the same rate.")
    net_asset_value: NetAssetValue
    risk: RiskEvidence | None = Field(None, description="Null until a forecast has been tested.")
    warnings: WarningEvidence | None = Field(None, description="Of warnings during trading.")


def backtest(
    symbol: str,
    history: History,
    *,
    accounting: Accounting = "paper",
    cost_bps: float = 0.0,
    first: dt.date | None = None,
    last: dt.date | None = None,
) -> Backtest:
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
    held, timed = account.benchmark(), account.returns(exits)
    strategy, benchmark = performance(timed), performance(held)
    on_alerts, others = account.day_returns[alerts], account.day_returns[judged & ~alerts]
    decile = np.quantile(account.day_returns[judged], 0.1) if judged.any() else 0.0
    lengths = _episode_lengths(history.alerts[period])
    followed = [found for k in _HORIZONS if (found := aftermath(days, held, judged, alerts, k))]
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
            strategy=(1 + timed).cumprod().tolist(),
            benchmark=(1 + held).cumprod().tolist(),
        ),
        risk=risk_evidence(history, history.between(first, last), cost_bps),
    )


def _episode_lengths(alerts: Mask) -> list[int]:
    edges = np.flatnonzero(np.diff(alerts, prepend=False, append=False))
    return list((edges[1::2] - edges[::2]).tolist())


def _conclusion(
    strategy: Performance,
    benchmark: Performance,
    luck: RandomExits | None,
    followed: list[Aftermath],
) -> str:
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
