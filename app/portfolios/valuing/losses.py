"""Decides whether a portfolio's daily loss is large, allowing for hedges with missing prices.

Take a fund that is hedged by a short in its twin, whose Monday is missing. If Monday rallies, the
figures show a gain on Monday and an equal loss on Tuesday, and neither happened. So on Monday the
missing leg is assumed to have hedged as usual, and on Tuesday that assumption is reversed.

Nothing here uses the database.
"""

from typing import Literal, NamedTuple

import numpy as np

from app.portfolios.valuing.books import Book
from app.portfolios.valuing.profit import DayProfit, assess_profit
from app.risk.forecast import LONG_ABSENCE
from app.risk.losses import Exposure, LossFinding, judge_loss
from detector.checks import Floats, Mask

LEAST_HEDGING_CORRELATION = -0.3


class LargeLoss(NamedTuple):
    """A portfolio's loss that is large enough, for its holdings' volatility, to raise an alert."""

    amount: float
    # What it is measured from: the last close, today's open, or the close so many days back.
    measured_from: Literal["close", "open"] | int
    expected: float | None  # the value at risk, unless some holding had no forecast


def large_loss(book: Book, index: int, day: DayProfit) -> LargeLoss | None:
    """Return the portfolio's loss on one day if it passes the loss limit, or else None.

    The loss limit is the fall that raises an alert, and follows from the holdings' volatility.
    `book` has the holdings of the previous close, and `day` has their profits on the day at
    calendar `index`.
    """
    if not day.is_counted.any():
        return None
    exposure = _exposure(book, index - 1, day.last_values)
    seen_profit, hedge_ratio = day.profits.sum(), _hedge_ratio(exposure, day.is_partial)
    earlier = _profits_while_behind(book, index, day)
    catching_up = _catch_up_correction(exposure, day, earlier)
    tested = seen_profit + _unseen_profit(day.profits, day.is_partial, hedge_ratio) + catching_up
    if not hedge_ratio:  # holdings without a return add nothing to the loss or its loss limit
        exposure = exposure._replace(values=exposure.values * day.is_counted)
    finding = _judge(exposure, day, tested, _profit_from_open(book, index, day))
    if not finding.is_large:
        return None
    has_forecasts = (exposure.volatilities > 0)[day.is_counted].all()
    days = 1 if finding.is_from_open else day.days
    expected = exposure.value_at_risk(days) if has_forecasts else None
    if finding.is_from_open:
        values = np.nan_to_num(book.values(index))
        return LargeLoss(
            float((values / (1 + day.session_returns) - values).sum()), "open", expected
        )
    if catching_up < min(seen_profit, 0):  # most of the loss dates from the days with no close
        return LargeLoss(float(-seen_profit - earlier.sum()), _days_back(day) + 1, expected)
    return LargeLoss(float(-seen_profit), "close", expected)


def loss_if_no_split(book: Book, index: int, day: DayProfit) -> float | None:
    """Return what the portfolio lost on one day if its suspected splits were real price moves.

    The result is None if no split is suspected, or if that loss is within the loss limit.
    """
    ratios = book.guessed_ratios(index)
    if (ratios == 1).all():
        return None
    profit = (day.profits + np.nan_to_num(book.values(index)) * (1 / ratios - 1)).sum()
    exposure = _exposure(book, index - 1, day.last_values * day.is_counted)
    return float(-profit) if _judge(exposure, day, profit, None).is_large else None


def _exposure(book: Book, index: int, values: Floats) -> Exposure:
    """Return the holdings' values, volatilities and correlations at the close of day `index`.

    They set the loss limit, which is the fall that raises an alert on the next day. A holding whose
    bars have long been missing keeps its last volatility forecast here.
    """
    panel = book.panel
    volatilities, usual_volatilities = (
        np.nan_to_num(book.column(array, index))
        for array in (panel.volatility, panel.usual_volatility)
    )
    combine = panel.correlations(book.rows, values, index).combined
    return Exposure(values, volatilities, usual_volatilities, combine)


def _judge(
    exposure: Exposure, day: DayProfit, profit: float, profit_from_open: float | None
) -> LossFinding:
    """Decide whether a portfolio's loss is past the limit that raises an alert.

    `profit` is tested first. If it is within the limit, `profit_from_open` is tested against one
    day's limit. That is the profit without the overnight gaps that may be splits or that span
    missing days, and None skips this test. Holdings without a volatility forecast widen the limit,
    which could hide the other holdings' loss, so those others are also tested by themselves.
    """
    finding = judge_loss(exposure, profit, day.days, profit_from_open)
    has_forecast = exposure.volatilities > 0
    if finding.is_large or has_forecast.all():
        return finding
    forecast_part = exposure._replace(values=exposure.values * has_forecast)
    return judge_loss(forecast_part, max(profit, day.profits[has_forecast].sum()), day.days, None)


def _profit_from_open(book: Book, index: int, day: DayProfit) -> float | None:
    """Return the day's profit without the overnight price gaps that cannot be trusted, or None.

    A gap is not trusted if it may be a split or spans missing days. The trusted gaps are left out
    too if that gives a higher profit. The result is None if every gap is trusted, or if some
    holdings, but not all, lack prices for a part of the day.
    """
    today = book.panel.calendar.day(index)
    nights = (book.panel.nights[fund.id].get(today) for fund in book.members)
    may_be_split = [
        bool(night and night.jump and night.jump.may_well_be_a_split) for night in nights
    ]
    is_night_in_doubt = (day.days > 1) | np.array(may_be_split)
    if not is_night_in_doubt.any() or day.is_partial.any() != day.is_partial.all():
        return None
    in_session = day.last_values * day.session_returns
    # The trusted gaps may be one leg of a hedge, so take the better of with and without them.
    return float(max(in_session.sum(), np.where(is_night_in_doubt, in_session, day.profits).sum()))


def _hedge_ratio(exposure: Exposure, is_leg: Mask) -> float:
    """Return the fraction of the other holdings' profit that the `is_leg` holdings usually cancel.

    It is from 0 to 1, and is 0 if they are not a hedge.
    """
    if is_leg.all() or not is_leg.any():
        return 0.0
    amounts = exposure.values * exposure.volatilities
    legs, others, whole = map(exposure.combine, (amounts * is_leg, amounts * ~is_leg, amounts))
    covariance = (whole**2 - legs**2 - others**2) / 2
    if covariance >= LEAST_HEDGING_CORRELATION * legs * others or not legs * others:
        return 0.0
    return min(-covariance / others**2, 1.0)


def _unseen_profit(profits: Floats, is_leg: Mask, hedge_ratio: float) -> float:
    """Estimate the profit that the `is_leg` holdings made while their prices were missing.

    They are assumed to have cancelled `hedge_ratio` of the other holdings' profit, as usual.
    """
    expected = -hedge_ratio * profits[~is_leg].sum()
    return float(np.clip(expected - profits[is_leg].sum(), min(expected, 0), max(expected, 0)))


def _days_back(day: DayProfit) -> int:
    """Return for how many days before this one a holding had no close, taking the longest such run.

    Only holdings whose profit in `day` covers those days count. The cap is `LONG_ABSENCE`.
    """
    return min(int(day.days_behind.max()), LONG_ABSENCE)


def _profits_while_behind(book: Book, index: int, day: DayProfit) -> Floats:
    """Return each holding's profit over the days just before `index` when some had no close.

    Only known prices count, so a holding adds 0 for a day on which it had none. All entries are 0
    if no holding's prices resume on day `index`.
    """
    days = range(max(index - _days_back(day), book.panel.start + 1), index)
    return sum((assess_profit(book, earlier).profits for earlier in days), 0 * day.profits)


def _catch_up_correction(exposure: Exposure, day: DayProfit, earlier: Floats) -> float:
    """Return the amount to add to today's profit to remove what a hedge made on missed days.

    Say a short had no price on Monday, while the fund that it hedges gained 100. Its Tuesday profit
    then includes Monday's loss of 100, so the result is 100. `earlier` has each holding's recorded
    profit over the missed days.
    """
    is_behind = day.days_behind > 0
    assumed = _unseen_profit(earlier, is_behind, _hedge_ratio(exposure, is_behind))
    # However close the hedge, a loss that only gives back the others' gain is no loss.
    given_back = min(-day.profits[is_behind].sum(), earlier.sum())
    return max(-assumed, given_back) if given_back > 0 else -assumed
