"""Tracks one fund's quotes through a trading day, and measures its fall against its loss limit.

Nothing here touches the database or the network.
"""

import datetime as dt
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from app.live import wording
from app.live.baselines import Baseline, Overnight, read_overnight
from app.live.quotes import HARMLESS, Quote, as_price, why_unusable
from app.live.trading_day import TradingDay
from app.prices.actions import BY_HAND, Action, StoredAction
from app.prices.jumps import LEAST_JUMP
from app.prices.returns import LEFT_OF_A_MISPRINT
from app.risk.intraday import Opening, confirmed_levels, measure_path
from app.scans.assessing import NEARLY_ALL_OF_A_FALL

_ONE_TRADE = dt.timedelta(seconds=2)  # two feeds' stamps of one trade differ by less
_DOUBTFUL_FIRST_PRINT = 0.1  # a first price this far from the next, in logs, is suspect
_RESTATED_BY_AT_LEAST = 0.005  # two sources of the same close may differ by less


@dataclass
class FundDay:
    """One fund's latest quotes and figures on one trading day, stored as a row of `live_funds`.

    `level` is 0 while the fall is within `loss_limit`, 1 past it, and 2 past twice that limit.
    """

    instrument_id: int
    date: dt.date
    heard_at: dt.datetime | None = None  # when a source last answered for the fund without a fault
    problem: str | None = None  # why the source's last answer could not be used

    quote_time: dt.datetime | None = None
    price: float | None = None
    previous_price: float | None = None  # of the quote before
    previous_time: dt.datetime | None = None
    volume: float | None = None
    open: float | None = None
    misprinted_open: float | None = None  # an open that two quotes in a row have disproved
    high: float | None = None
    low: float | None = None
    reference_close: float | None = None

    actions: list[dict[str, Any]] | None = None  # today's splits and distributions, once known
    ask_for_actions_at: dt.datetime | None = None

    measured_with: str | None = None  # the `fund_version` that the figures below were made with
    loss_limit: float | None = None  # the loss limit, or None without a forecast
    gap: float | None = None
    change: float | None = None
    var_99_to_close: float | None = None
    level: int = 0  # of the latest quote
    confirmed_level: int = 0  # the level that the last two quotes have both reached
    last_close: float | None = None  # restated for overnight splits and distributions
    kept: float = 1.0  # the fraction of the last close left after overnight distributions
    is_from_open: bool = False  # only the fall from today's open reaches `level`
    caveat: str | None = None

    @property
    def has_large_gap(self) -> bool:
        """Return whether the overnight gap, up or down, is at least half the fund's loss limit.

        The loss limit is the fall that raises a warning. Return False if either figure is unknown.
        """
        return abs(self.gap or 0) >= (self.loss_limit or math.inf) / 2

    @property
    def may_have_split(self) -> bool:
        """Return whether the overnight gap is so large that an unreported split is likely."""
        return abs(math.log1p(self.gap or 0)) >= LEAST_JUMP

    def gain_at(self, price: float | None) -> float:
        """Return the gain at `price` on each unit of money held at the last close.

        A distribution that was paid overnight does not count as a loss. The gain is 0 if the price
        or the last close is unknown.
        """
        return self.kept * (price / self.last_close - 1) if price and self.last_close else 0.0


def take_quote(fund: FundDay, quote: Quote, day: TradingDay, now: dt.datetime) -> str | None:
    """Update `fund` with a quote. Return None if the quote was used, or else the reason why not."""
    fund.problem = why_unusable(quote, day, now)
    if fund.problem in HARMLESS:
        fund.heard_at = now
    if fund.problem:
        return fund.problem
    if fund.quote_time and quote.time <= fund.quote_time:
        return "It is no later than a quote that we have."
    if _repeats_the_last_trade(fund, quote):
        return "It repeats the last trade."
    fund.open = _open_from_quotes(fund, quote)
    fund.previous_price, fund.price = fund.price, quote.price
    fund.previous_time, fund.quote_time, fund.volume = fund.quote_time, quote.time, quote.volume
    fund.reference_close = as_price(quote.reference_close) or fund.reference_close
    # Where a feed gives no range, ours grows only as far as two quotes in a row have gone.
    last_two = quote.price, fund.previous_price or fund.open
    fund.high = as_price(quote.high) or max(fund.high or fund.open, min(last_two))
    fund.low = as_price(quote.low) or min(fund.low or fund.open, max(last_two))
    return None


def _repeats_the_last_trade(fund: FundDay, quote: Quote) -> bool:
    """Return whether the quote reports the same trade as the fund's latest quote."""
    if fund.quote_time is None or quote.price != fund.price:
        return False
    has_same_volume = quote.volume is not None and quote.volume == fund.volume
    return has_same_volume or quote.time - fund.quote_time < _ONE_TRADE


def measure_fund(
    fund: FundDay, baseline: Baseline | None, stored: Sequence[StoredAction], day: TradingDay
) -> None:
    """Update the fund's return, warning level and value at risk from its last two quotes.

    `baseline` has its last close and forecast, and `stored` its stored splits and distributions.
    Without a baseline or a quote, the figures are cleared.
    """
    fund.loss_limit = baseline and baseline.expected.loss_limit
    if not (baseline and fund.quote_time and fund.price and fund.open):
        fund.gap = fund.change = fund.var_99_to_close = fund.last_close = None
        fund.level, fund.confirmed_level, fund.caveat = 0, 0, None
        return
    overnight_at = partial(_overnight, fund, baseline=baseline, stored=stored, day=day)
    overnight = _decide_open(fund, fund.open, fund.price, overnight_at)
    opening = overnight.opening
    path = measure_path(
        baseline.expected,
        opening,
        np.array([price for price in (fund.previous_price, fund.price) if price]),
        np.array([_day_range(fund, opening.price, fund.price)]),
        np.array([day.part_of_session(fund.quote_time)]),
    )
    change, gap = path.change.item(-1), opening.price / opening.last_close - 1
    fund.change, fund.gap, fund.var_99_to_close = change, gap, path.var_99_to_close.item(-1)
    fund.level, fund.confirmed_level = path.level.item(-1), confirmed_levels(path.level).item(-1)
    fund.is_from_open = path.is_from_open.item(-1)
    fund.last_close, fund.kept = opening.last_close, overnight.kept
    is_all_gap = not overnight.applied and gap < NEARLY_ALL_OF_A_FALL * change < 0
    fund.caveat = wording.fund_caveat(
        baseline,
        overnight,
        is_all_gap=is_all_gap,
        is_large_gap=not overnight.applied and gap < 0 and fund.has_large_gap,
        are_actions_known=fund.actions is not None,
    )


def _open_from_quotes(fund: FundDay, quote: Quote) -> float:
    """Return the day's opening price, given a new quote that `fund` has not yet recorded.

    It is the quote's own open, unless that is missing or a known misprint. Next best is the open
    recorded so far, and then the quote's price. If `fund` has seen only one price, and that is
    about 10% or more from the quote's, its open, high and low are cleared first.
    """
    is_lone_print = fund.open == fund.price == fund.high == fund.low and not fund.misprinted_open
    if fund.open and is_lone_print and _is_far(fund.open, quote.price, _DOUBTFUL_FIRST_PRINT):
        fund.open = fund.high = fund.low = None
    vendors_open = None if quote.open == fund.misprinted_open else as_price(quote.open)
    return vendors_open or fund.open or quote.price


def _decide_open(
    fund: FundDay, open_price: float, price: float, overnight_at: Callable[[float], Overnight]
) -> Overnight:
    """Return the fund's overnight gap, measured to the latest price if the open looks misprinted.

    `open_price` is the recorded open, and `price` the latest price. `overnight_at` works out the
    gap for a given open. Once two quotes in a row disprove the open, it moves to
    `fund.misprinted_open` and `price` replaces it. Two quotes in a row near the rejected open bring
    that back.
    """
    if fund.misprinted_open and _is_traded_near(fund, fund.misprinted_open):
        open_price = fund.misprinted_open  # the rejected open was true after all
        fund.open, fund.misprinted_open = open_price, None

    overnight = overnight_at(open_price)
    if not _is_misprinted(overnight.opening, price):
        return overnight

    if fund.previous_price and _is_misprinted(overnight.opening, fund.previous_price):
        fund.open, fund.misprinted_open = price, open_price
    return overnight_at(price)


def _is_traded_near(fund: FundDay, level: float) -> bool:
    """Return whether the fund's last two quotes are both within about 10% of the price `level`."""
    last_two = fund.price, fund.previous_price
    return all(price and not _is_far(price, level, _DOUBTFUL_FIRST_PRINT) for price in last_two)


def _is_misprinted(opening: Opening, price: float) -> bool:
    """Return whether the opening price looks like a bad print, going by a later `price`.

    It does if it is at least 1.4 times above or below the last close, and `price` has undone four
    fifths of that jump. For example: a close of 100, an open of 10, and then a price of 99.
    """
    jump = abs(math.log(opening.price / opening.last_close))
    return jump >= LEAST_JUMP and not _is_far(price, opening.last_close, LEFT_OF_A_MISPRINT * jump)


def _is_far(price: float, other: float, log_distance: float) -> bool:
    return abs(math.log(price / other)) >= log_distance


def _day_range(fund: FundDay, open_price: float, price: float) -> float:
    """Return the ratio of the day's high to its low.

    A high or low that is a huge jump from both the open and the latest price is a misprint, and is
    left out.
    """
    prices = [open_price, price] + [
        extreme
        for extreme in (fund.high, fund.low)
        if extreme and not all(_is_far(extreme, known, LEAST_JUMP) for known in (open_price, price))
    ]
    return max(prices) / min(prices)


def _overnight(
    fund: FundDay,
    open_price: float,
    baseline: Baseline,
    stored: Sequence[StoredAction],
    day: TradingDay,
) -> Overnight:
    """Return the overnight gap up to `open_price`, adjusted for splits and distributions.

    If no known split or distribution applies, the gap is measured from the last close as the
    exchange has adjusted it (`fund.reference_close`), where the quotes give one that differs.
    """
    by_date_and_kind: dict[tuple[dt.date, str], Action] = {(a.date, a.kind): a for a in stored}
    if fund.actions is not None:  # the vendor's latest answer replaces its stored one for today
        by_date_and_kind = {
            (action.date, action.kind): action
            for action in (
                *(action for action in stored if action.date < day.date),
                *(Action(**action) for action in fund.actions),
                *(action for action in stored if action.source == BY_HAND),
            )
        }
    actions = [by_date_and_kind[key] for key in sorted(by_date_and_kind)]
    overnight = read_overnight(baseline, day, open_price, actions)
    if overnight.applied or not (fund.reference_close and baseline.is_yesterdays_close):
        return overnight
    ratio = baseline.last_close / fund.reference_close
    if not _RESTATED_BY_AT_LEAST < abs(math.log(ratio)) < math.log(1000):
        return overnight
    restatement = StoredAction(date=day.date, kind="split", value=ratio, source=wording.EXCHANGE)
    return read_overnight(baseline, day, open_price, [restatement])
