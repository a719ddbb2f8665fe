"""A book's risk for the next day, and its profit on this one. Pure."""

import math
from typing import NamedTuple

import numpy as np

from app.portfolios.model import DayResult, HoldingDoubt, HoldingRisk, PortfolioRisk
from app.portfolios.valuing.books import Book
from app.risk import forecast
from app.risk.forecast import ES_975, LONG_ABSENCE, LOSS_MULTIPLE, VAR_99, VAR_975, Forecast
from app.risk.portfolio import CORRELATION_DAYS, losses_in_money
from detector.checks import Floats, Mask

_DECIMALS = 6  # so that the order of a sum makes no new revision
_LEAST_LOSS = -math.expm1(-LOSS_MULTIPLE * forecast.LEAST_VOLATILITY)  # of the gross value


class ProfitReading(NamedTuple):
    result: DayResult
    expected_loss: float | None = None  # on 1 day in 100, from the holdings that are counted
    worst: tuple[str, float] | None = None  # the holding that lost most, and how much
    left_out: tuple[str, ...] = ()  # those with no return
    is_kept: bool = False  # from an earlier revision, as a holding has been removed


def assess_risk(book: Book, index: int) -> PortfolioRisk:
    calendar, correlations = book.panel.calendar, book.correlations(index)
    values, (volatility, usual) = book.values(index), _forecasts(book, index)
    is_forecast, gross = volatility > 0, float(np.nansum(np.abs(values)))
    at_risk = np.where(is_forecast, values, 0)
    own_var = np.abs(losses_in_money(at_risk, volatility, VAR_99))
    doubts = _doubts(book, index, is_forecast)
    columns = (
        np.where(book.is_by_value, np.nan, book.shares(index)),
        values,
        values / (gross or 1),
        np.where(is_forecast, correlations.risk_shares(at_risk * volatility), np.nan),
        np.where(is_forecast, own_var, np.nan),
    )
    holdings = [
        HoldingRisk(
            symbol=member.symbol,
            shares=shares,
            value=value,
            value_share=value_share,
            risk_share=risk_share,
            var_99=var_99,
            doubts=own_doubts,
        )
        for member, own_doubts, shares, value, value_share, risk_share, var_99 in zip(
            book.members, doubts, *map(_listed, columns), strict=True
        )
    ]
    doubtful = np.abs(values[[bool(own) for own in doubts]]).sum() / (gross or 1)
    risk = PortfolioRisk(
        date=calendar.day(index),
        effective_date=calendar.day(index + 1),
        value=_rounded(np.nansum(values)),
        gross_value=_rounded(gross),
        doubtful_share=None if np.isnan(doubtful) else _rounded(doubtful),
        simulated=any(one.provider == "simulated" for one in book.members),
        holdings=sorted(holdings, key=lambda one: (-(one.risk_share or 0), one.symbol)),
    )
    if is_forecast.any():
        risk.var_99, risk.var_975, risk.es_975 = (
            _rounded(correlations.combined(losses_in_money(at_risk, volatility, multiple)))
            for multiple in (VAR_99, VAR_975, ES_975)
        )
        now, usually = (correlations.combined(at_risk * one) for one in (volatility, usual))
        ahead = Forecast(now, usually) if now and usually else Forecast(1, 1)
        risk.volatility, risk.sum_of_parts = _rounded(now), _rounded(own_var.sum())
        risk.risk_ratio, risk.risk_level = _rounded(ahead.ratio), ahead.level
    return risk


def assess_profit(book: Book, index: int) -> ProfitReading:
    """`book` is what was held at the close before.

    The loss is held against the forecast of just those holdings that have a return. Otherwise a
    hedge with one leg missing would be a large loss on any day.
    """
    panel = book.panel
    lengths = book.column(panel.length, index)
    counted = (book.days_unpriced(index) == 0) & ~np.isnan(lengths)
    if not counted.any():
        return ProfitReading(DayResult())
    before = np.where(counted, book.values(index - 1), 0)
    after = book.values(index) + before * book.column(panel.payout, index)
    profits = np.where(counted, after - before, 0)
    stopped = counted & (book.column(panel.stopped_early, index) > 0)
    # Days that only some holdings' returns span are not hedged by the others'.
    extra_days = np.where(counted, lengths - 1, 0) + (stopped & (stopped != counted).any())
    # A forecast that has lapsed over a hole still says what to expect of it.
    volatility, usual = (
        book.column(one, index - 1) for one in (panel.volatility, panel.usual_volatility)
    )
    is_forecast, gross = volatility > 0, np.abs(before).sum()

    def limit(volatilities: Floats, multiple: float, among: Mask) -> float:
        own = losses_in_money(before, volatilities, multiple)
        own = np.where(is_forecast, own, before * forecast.LOSS_WITHOUT_FORECAST) * among
        combined = book.correlations(index - 1).combined
        return math.hypot(combined(own), combined(own * np.sqrt(extra_days * is_forecast)))

    def is_large_loss(among: Mask) -> bool:
        least = min(limit(volatility, VAR_99, among), limit(usual, LOSS_MULTIPLE, among))
        return bool(-max(profits[among].sum(), profit) > max(least, _LEAST_LOSS * gross))

    profit, has_forecasts = profits.sum(), bool(is_forecast[counted].all())
    has_jumped = any(panel.calendar.day(index) in panel.jumps(key) for key in book.held)
    is_plain = counted.all() and not (extra_days.any() or stopped.any() or has_jumped)
    result = DayResult(
        profit=_rounded(profit),
        close_return=round(profit / (gross or 1), 2 * _DECIMALS - 2),
        profit_is_whole=bool(is_plain and has_forecasts),
        loss_alert=is_large_loss(counted) or (not has_forecasts and is_large_loss(is_forecast)),
    )
    return ProfitReading(
        result,
        limit(volatility, VAR_99, counted) if has_forecasts else None,
        (book.members[profits.argmin()].symbol, -float(profits.min())),
        tuple(book.members[row].symbol for row in np.flatnonzero(~counted)),
    )


def _forecasts(book: Book, index: int) -> tuple[Floats, Floats]:
    """Each holding's volatility and its usual one, or 0 if it has none."""
    is_recent = book.days_unpriced(index) <= LONG_ABSENCE
    now, usual = (
        np.where(is_recent, np.nan_to_num(book.column(array, index)), 0)
        for array in (book.panel.volatility, book.panel.usual_volatility)
    )
    return now, usual


def _doubts(book: Book, index: int, is_forecast: Mask) -> list[list[HoldingDoubt]]:
    panel, unpriced = book.panel, book.days_unpriced(index)
    # A jump bears on the correlations for a while, and on the shares until they are set anew.
    since = min(book.since, panel.calendar.day(max(index - CORRELATION_DAYS, 0)))
    today = panel.calendar.day(index)
    masks: dict[HoldingDoubt, list[bool]] = {
        "no_price": np.isnan(unpriced).tolist(),
        "no_forecast": (~is_forecast & ~np.isnan(unpriced)).tolist(),
        "stale": ((unpriced > 0) | (book.column(panel.stopped_early, index) > 0)).tolist(),
        "jump": [any(since < day <= today for day in panel.jumps(key)) for key in book.held],
    }
    return [[name for name, mask in masks.items() if mask[row]] for row in range(len(unpriced))]


def _rounded(amount: float) -> float:
    return round(float(amount), _DECIMALS) + 0.0


def _listed(amounts: Floats) -> list[float | None]:
    return [None if math.isnan(one) else one + 0.0 for one in amounts.round(_DECIMALS).tolist()]
