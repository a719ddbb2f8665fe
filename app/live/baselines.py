"""Works out what a fund's moves are measured against: last close, forecast and loss limit."""

import datetime as dt
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from app.live.trading_day import TradingDay
from app.portfolios.valuing.panel import Panel
from app.prices.actions import Action, StoredAction
from app.prices.adjusting import adjust, may_show_a_day_late
from app.prices.days import Day
from app.prices.jumps import LEAST_JUMP, is_jump
from app.risk.forecast import LONG_ABSENCE, Forecast
from app.risk.intraday import PROFILE_DAYS, Expectation, Opening, VarianceClock
from app.risk.losses import Exposure

_MOST_OF_A_SESSION = 0.5


class Baseline(NamedTuple):
    """A fund's last close, volatility forecast and loss limit, as known before the day's open.

    The loss limit is the fall from the last close that raises a warning.
    """

    last_close: float
    last_close_date: dt.date
    is_yesterdays_close: bool  # false after a missing day, or one whose bars stop early
    days: float  # the trading days that a move from the last close spans
    usual_volatility: float
    expected: Expectation

    def actions_since(self, actions: Sequence[StoredAction]) -> list[StoredAction]:
        """Return those of the splits and distributions that took effect after the last close.

        A split dated on the last close's day is included if its vendor may date splits a day early.
        """
        since = self.last_close_date
        return [a for a in actions if a.date > since or may_show_a_day_late(a, since)]


class Overnight(NamedTuple):
    """The gap from a fund's last close to its open, adjusted for splits and distributions."""

    opening: Opening
    applied: list[Action]
    kept: float  # the fraction of the last close left after overnight distributions
    is_jump: bool  # what is left of the gap is too large for an ordinary move


def baseline_of(panel: Panel, row: int, index: int) -> Baseline | None:
    """Return a fund's last close, volatility forecast and loss limit for a trading day.

    Return None if the fund has no forecast, or had no price in the 11 trading days before. `panel`
    has many funds' daily figures, and `row` is this fund's row in it. `index` is the day's index in
    the calendar.
    """
    previous, calendar = index - 1 - panel.start, panel.calendar
    if previous < 0 or math.isnan(panel.volatility[row, previous]):
        return None
    priced_on = int(panel.priced_on[row, previous])
    if index - 1 - priced_on > LONG_ABSENCE:
        return None
    forecast = Forecast(
        panel.volatility.item(row, previous), panel.usual_volatility.item(row, previous)
    )
    usual_bars = int(calendar.bar_counts[max(index - PROFILE_DAYS, 0) : index].max())
    returns = panel.returns[row, max(previous + 1 - PROFILE_DAYS, 0) : previous + 1]
    days, has_stopped = float(index - priced_on), bool(panel.stopped_early[row, previous])
    if has_stopped:
        days += _part_after_last_price(panel.returns[row, max(priced_on - panel.start, 0), 1:])
    exposure = Exposure.of_one_fund(forecast)
    one_day_limit = exposure.loss_limit(1)
    return Baseline(
        last_close=panel.close.item(row, previous),
        last_close_date=calendar.day(priced_on),
        is_yesterdays_close=days == 1 and not has_stopped,
        days=days,
        usual_volatility=forecast.usual_volatility,
        expected=Expectation(
            forecast.volatility,
            loss_limit=one_day_limit if days == 1 else exposure.loss_limit(days),
            one_day_limit=one_day_limit,
            clock=VarianceClock.from_returns(returns, usual_bars),
        ),
    )


def read_overnight(
    baseline: Baseline,
    day: TradingDay,
    open_price: float,
    actions: Sequence[Action],
    quote_factors: tuple[float, float] = (1.0, 1.0),
) -> Overnight:
    """Return the overnight gap, with the last close restated for splits and distributions.

    A split or distribution in `actions` is applied only if the opening price bears it out.
    `quote_factors` are the ratios of our price scale to the vendor's, for the last close and for
    the open.
    """
    gap, applied, kept = math.log(open_price / baseline.last_close), [], 1.0
    usual_move = baseline.usual_volatility * math.sqrt(baseline.days)
    # A small split dated on the last close's day cannot be told from an ordinary move, so it is
    # taken to be in that close already.
    actions = [
        action
        for action in actions
        if action.date > baseline.last_close_date or is_jump(math.log(action.value), usual_move)
    ]
    if actions:
        hours = day.calendar.hours(day.number)
        previous_day = Day(baseline.last_close_date, hours, b"", quote_factor=quote_factors[0])
        today = Day(day.date, hours, b"", actions=tuple(actions), quote_factor=quote_factors[1])
        adjustment = adjust(gap, baseline.last_close, previous_day, today, usual_move, ())
        gap, applied = adjustment.gap, adjustment.ruled("applied")
        paid = sum(action.value for action in applied if action.kind == "distribution")
        kept = max(1 - paid / baseline.last_close, 0)
    last_close = open_price / math.exp(gap) if applied else baseline.last_close
    opening = Opening(open_price, last_close, baseline.days > 1 or abs(gap) >= LEAST_JUMP)
    return Overnight(opening, applied, kept, is_jump(gap, usual_move))


def _part_after_last_price(half_hour_returns: np.ndarray) -> float:
    """Return the fraction of a trading day that came after its last price, or 0 if under half.

    Prices are taken to stop where the trailing zero returns begin: [0.01, 0, 0, 0] gives 0.75. The
    fraction counts as extra time since the last close, which widens the loss limit.
    """
    unseen = 1 - len(np.trim_zeros(half_hour_returns, "b")) / max(len(half_hour_returns), 1)
    return unseen if unseen >= _MOST_OF_A_SESSION else 0.0
