"""Measures a portfolio's profit and risk during trading, from its holdings' latest quotes.

Nothing here touches the database or the network.
"""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from app.core.text import some_of
from app.live.funds import FundDay
from app.live.sight import LAPSES_AFTER, Sight, Visibility
from app.portfolios.model import MUCH_OF_THE_VALUE
from app.portfolios.valuing.losses import LEAST_HEDGING_CORRELATION
from app.risk.intraday import level_of
from app.risk.portfolio import Correlations
from detector.checks import Floats, Mask

_IN_STEP_SECONDS = 45  # a holding that has missed one poll is out of step
_SAME_MOMENT_SECONDS = 5
_RISK_THAT_SETS_THE_TIME = 1 / 3
_SLACK = 1.5  # a hedge may move this much more, or less, than it usually does


class HoldingsAtLastClose(NamedTuple):
    """A portfolio's holdings at the last close, with their values and risk.

    Each list and array has an entry for each holding. The exception is `doubted`, which lists only
    the symbols whose value at that close was uncertain.
    """

    name: str
    fund_ids: list[int]
    symbols: list[str]
    values: Floats  # negative for a short, and 0 if it is not known
    volatilities: Floats  # 0 without a forecast
    has_last_close: Mask  # it has a value, a forecast and yesterday's close
    correlations: Correlations
    loss_limit: float
    doubted: list[str]  # the holdings whose value was in doubt at that close


@dataclass
class PortfolioDay:
    """One portfolio's latest figures on one trading day, stored as a row of `live_portfolios`.

    `profit`, `loss_limit` and `var_99_to_close` are sums of money. `level` is 0 within
    `loss_limit`, 1 past it and 2 past twice that. It allows for hedges whose quotes are stale, so
    it can be lower than `profit` implies.
    """

    portfolio_id: int
    date: dt.date
    sight: Sight
    caveat: str | None = None
    quote_time: dt.datetime | None = None
    profit: float | None = None
    change: float | None = None  # the profit over the gross value
    loss_limit: float | None = None
    var_99_to_close: float | None = None
    level: int = 0
    confirmed_level: int = 0
    withheld_since: dt.datetime | None = None  # since when a stale hedge may explain its loss


def profits_at(
    stake: HoldingsAtLastClose, funds: Sequence[FundDay], prices: Sequence[float | None]
) -> Floats:
    """Return each holding's profit from the last close to its given price, or 0 if unknown."""
    gains = np.array([fund.gain_at(price) for fund, price in zip(funds, prices, strict=True)])
    profits: Floats = stake.values * gains * stake.has_last_close
    return profits


def counted_profits(
    stake: HoldingsAtLastClose, funds: Sequence[FundDay], prices: Sequence[float | None]
) -> Floats:
    """Return each holding's profit since the last close at `prices`, cautious about splits.

    A huge overnight gap may be an unreported split. If a holding has one, the profits are worked
    out with and without that gap, and the set with the worse total is returned. So the gap counts
    if it is a loss, and hides no loss if it is a gain. When a hedge's gap is left out, the hedge is
    assumed to have offset the other holdings' gaps as it usually does.
    """
    profits = profits_at(stake, funds, prices)
    may_have_split = np.array([fund.may_have_split for fund in funds])
    if not may_have_split.any():
        return profits
    moves = [p / f.open - 1 if p and f.open else 0.0 for f, p in zip(funds, prices, strict=True)]
    from_open = stake.values * moves * stake.has_last_close
    gaps = np.where(may_have_split, 0, profits - from_open)
    without_gap = from_open + _with_hedges_caught_up(stake, gaps, ~may_have_split, slack=1)
    return min(profits, without_gap, key=np.sum)


def measure_portfolio(
    before: PortfolioDay,
    stake: HoldingsAtLastClose,
    days: Mapping[int, FundDay],
    views: Mapping[int, Visibility],
    now: dt.datetime,
) -> PortfolioDay:
    """Return the portfolio's profit, warning level and value at risk at the latest quotes.

    `before` is its previous result today. By fund id, `days` has each holding's quotes, and `views`
    says whether those are recent enough to warn on. A loss counts as confirmed only if it also
    shows at each holding's previous quote, so one bad print raises no warning.
    """
    funds = [days[key] for key in stake.fund_ids]
    sight, caveats = _sight(stake, [views[key] for key in stake.fund_ids])
    if split := [stake.symbols[k] for k, fund in enumerate(funds) if fund.may_have_split]:
        caveats.append(
            f"{some_of(split, 4)} may have had a split, so the profit is the worse of those with "
            "and without that gap."
        )
    result = PortfolioDay(before.portfolio_id, before.date, sight, " ".join(caveats) or None)
    result.loss_limit = stake.loss_limit or None
    is_quoted = stake.has_last_close & [fund.change is not None for fund in funds]
    if not is_quoted.any():
        return result
    result.quote_time, is_in_step = _quotes_in_step(stake, funds, is_quoted)

    profits = counted_profits(stake, funds, [fund.price for fund in funds])
    earlier = counted_profits(stake, funds, [fund.previous_price for fund in funds])
    readings = [
        profits.sum(),
        _with_hedges_caught_up(stake, profits, is_in_step).sum(),
        _with_hedges_caught_up(stake, earlier, is_in_step).sum(),
    ]
    level_as_quoted, result.level, previous_level = level_of(
        -np.array(readings), stake.loss_limit
    ).tolist()
    result.confirmed_level = min(result.level, previous_level)
    result.profit = float(profits.sum())
    result.change = result.profit / float(np.abs(stake.values).sum() or 1)
    if sight == "seen":
        at_risk = np.array([fund.var_99_to_close or 0.0 for fund in funds])
        result.var_99_to_close = stake.correlations.combined((stake.values + profits) * at_risk)
    if level_as_quoted and not result.level:
        _withhold(result, stake, is_in_step, before.withheld_since or now, now)
    return result


def _sight(stake: HoldingsAtLastClose, views: Sequence[Visibility]) -> tuple[Sight, list[str]]:
    """Return whether a loss in the portfolio would raise a warning now, and any caveats.

    `views` has each holding's state. From worst to best: "lapsed" (long without usable quotes),
    "interrupted" (briefly without), "waiting" (for the first quote), and "seen" (warnings work).
    The portfolio gets the worst state such that a tenth of its gross value is in it or a worse one.
    """
    sights = np.where(stake.has_last_close, [view.sight for view in views], "lapsed")
    # A holding without a value may be any part of the whole.
    shares = np.where(stake.values, np.abs(stake.values) / (np.abs(stake.values).sum() or 1), 1)
    caveats = []
    if unseen := np.flatnonzero(sights != "seen").tolist():
        first = max(unseen, key=lambda place: shares[place])
        why = views[first].why or "It lacks a value or yesterday's close."
        names = some_of([stake.symbols[place] for place in unseen], 4)
        caveats.append(f"Today's move is not known for {names}. {stake.symbols[first]}: {why}")
    if stake.doubted:
        caveats.append(f"The value of {some_of(stake.doubted, 4)} was in doubt at the last close.")
    worst_first: tuple[Sight, ...] = ("lapsed", "interrupted", "waiting")
    for count, sight in enumerate(worst_first, 1):
        if shares[np.isin(sights, worst_first[:count])].sum() >= MUCH_OF_THE_VALUE:
            return sight, caveats
    return "seen", caveats


def _quotes_in_step(
    stake: HoldingsAtLastClose, funds: Sequence[FundDay], is_quoted: Mask
) -> tuple[dt.datetime | None, Mask]:
    """Return the portfolio's quote time, and a mask of the holdings quoted at about that time.

    Going from the newest quote to the oldest, the holding that brings the total to a third of the
    portfolio's risk sets the time. The mask has the quotes within 45 seconds of that time, except
    any that is over 5 seconds older than that holding's previous quote.
    """
    times = np.array([fund.quote_time.timestamp() if fund.quote_time else 0 for fund in funds])
    latest_first = np.argsort(-times * is_quoted)
    risk = (np.abs(stake.values) * stake.volatilities * is_quoted)[latest_first].cumsum()
    leader = latest_first[np.argmax(risk >= _RISK_THAT_SETS_THE_TIME * risk[-1])]
    previous = funds[leader].previous_time
    is_near = np.abs(times - times[leader]) <= _IN_STEP_SECONDS
    is_recent = times >= (previous.timestamp() - _SAME_MOMENT_SECONDS if previous else 0)
    return funds[leader].quote_time, is_quoted & is_near & is_recent


def _with_hedges_caught_up(
    stake: HoldingsAtLastClose, profits: Floats, is_in_step: Mask, slack: float = _SLACK
) -> Floats:
    """Return the holdings' profits, with an estimate for each hedge whose quote is stale.

    Say a fund falls 5%, and a short in a similar fund was last quoted before the fall. The quotes
    show a loss that never happened, so the short is credited with its likely gain. No profit is
    ever lowered. `is_in_step` marks the holdings with current quotes. An estimated gain is
    multiplied by `slack`, and an estimated loss is divided by it.
    """
    if is_in_step.all():
        return profits
    risks, seen_profit = stake.values * stake.volatilities, profits[is_in_step].sum()
    hedging = -np.sign(risks) * stake.correlations.with_each(risks * is_in_step)
    ratios = hedging * np.abs(risks) / (stake.correlations.combined(risks * is_in_step) or 1)
    assumed = -seen_profit * ratios * (slack if seen_profit < 0 else 1 / slack)
    is_stale_hedge = ~is_in_step & (-hedging < LEAST_HEDGING_CORRELATION)
    return np.where(is_stale_hedge, np.maximum(profits, assumed), profits)


def _withhold(
    result: PortfolioDay,
    stake: HoldingsAtLastClose,
    is_in_step: Mask,
    since: dt.datetime,
    now: dt.datetime,
) -> None:
    """Note in `result` that no warning is raised, because stale quotes may explain the loss.

    `is_in_step` marks the holdings with current quotes, and `since` is when the warning was first
    held back. `result.sight` becomes "interrupted", and after ten minutes "lapsed", which is
    reported to the notification targets.
    """
    stale = some_of([stake.symbols[place] for place in np.flatnonzero(~is_in_step)], 4)
    why = f"Its loss may not be real, as the quotes of {stale} are out of step with the rest."
    result.withheld_since, result.caveat = since, f"{why} {result.caveat or ''}".strip()
    result.var_99_to_close = None
    if result.sight != "lapsed":
        result.sight = "lapsed" if now - since >= LAPSES_AFTER else "interrupted"
