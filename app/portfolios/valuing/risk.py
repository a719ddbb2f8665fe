"""Forecasts what holdings may lose on the next trading day, and each holding's share of that.

Nothing here uses the database.
"""

import math

import numpy as np

from app.portfolios.model import DOUBTS, HoldingRisk, PortfolioRisk
from app.portfolios.valuing.books import Valuation
from app.portfolios.valuing.panel import Panel
from app.risk.forecast import ES_975, LONG_ABSENCE, VAR_99, VAR_975, Forecast
from app.risk.portfolio import losses_in_money
from detector.checks import Floats, Mask

_DECIMALS = 6  # so that summing in another order does not change a stored figure


def assess_risk(panel: Panel, held: Valuation, index: int) -> PortfolioRisk:
    """Return the value and the risk forecast of the holdings `held` at the close of day `index`.

    Each holding's own forecast is combined with the others through their correlations.
    """
    rows = [panel.rows[fund.id] for fund in held.members]
    correlations = panel.correlations(rows, held.values, index)
    volatility, usual = _forecasts(panel, rows, index)
    is_covered = (volatility > 0) & ~np.isnan(held.values)
    at_risk = np.where(is_covered, held.values, 0)
    standalone_var = np.abs(losses_in_money(at_risk, volatility, VAR_99))
    risk_shares = correlations.risk_shares(at_risk * volatility)
    holdings = _holdings(held, is_covered, risk_shares, standalone_var)
    has_doubts = np.array([bool(holding.doubts) for holding in holdings], bool)
    risk = PortfolioRisk(
        date=panel.calendar.day(index),
        effective_date=panel.calendar.day(index + 1),
        value=rounded(np.nansum(held.values)),
        gross_value=rounded(np.nansum(np.abs(held.values))),
        doubtful_share=_share_of_gross(held.values, has_doubts),
        uncovered_share=_share_of_gross(held.values, ~is_covered),
        currency=held.currency,
        simulated=any(fund.provider == "simulated" for fund in held.members),
        holdings=sorted(holdings, key=lambda holding: (-(holding.risk_share or 0), holding.symbol)),
    )
    if is_covered.any() or not holdings:
        risk.var_99, risk.var_975, risk.es_975 = (
            rounded(correlations.combined(losses_in_money(at_risk, volatility, multiple)))
            for multiple in (VAR_99, VAR_975, ES_975)
        )
        now, usually = (
            correlations.combined(at_risk * volatilities) for volatilities in (volatility, usual)
        )
        forecast = Forecast(now, usually) if now and usually else Forecast(1, 1)
        risk.volatility, risk.sum_of_parts = rounded(now), rounded(standalone_var.sum())
        if holdings:
            risk.risk_ratio, risk.risk_level = rounded(forecast.ratio), forecast.level
    return risk


def rounded(amount: float) -> float:
    """Round an amount to six decimals, and turn -0.0 into 0.0.

    Otherwise floating-point noise would make a recomputed day look changed, and be stored again.
    """
    return round(float(amount), _DECIMALS) + 0.0


def _forecasts(panel: Panel, rows: list[int], index: int) -> tuple[Floats, Floats]:
    """Return two arrays: each holding's forecast volatility, and its usual volatility.

    Both are 0 for a holding without a recent forecast.
    """
    column = index - panel.start
    is_recent = index - panel.priced_on[rows, column] <= LONG_ABSENCE
    now, usual = (
        np.where(is_recent, np.nan_to_num(array[rows, column]), 0)
        for array in (panel.volatility, panel.usual_volatility)
    )
    return now, usual


def _holdings(
    held: Valuation, is_covered: Mask, risk_shares: Floats, standalone_var: Floats
) -> list[HoldingRisk]:
    """Return each holding's value and risk. `is_covered` marks the holdings with a forecast."""
    columns = (
        held.shares,
        held.values,
        held.values / (np.nansum(np.abs(held.values)) or 1),
        np.where(is_covered, risk_shares, np.nan),
        np.where(is_covered, standalone_var, np.nan),
    )
    holdings = []
    for fund, doubts, shares, value, value_share, risk_share, var_99 in zip(
        held.members, held.doubts, *map(_rounded_list, columns), strict=True
    ):
        if var_99 is None and not doubts & {"no_price", "other_currency"}:
            doubts = doubts | {"no_forecast"}
        holding = HoldingRisk(
            symbol=fund.symbol,
            shares=shares,
            value=value,
            value_share=value_share,
            risk_share=risk_share,
            var_99=var_99,
            doubts=sorted(doubts, key=DOUBTS.index),
        )
        holdings.append(holding)
    return holdings


def _share_of_gross(values: Floats, among: Mask) -> float | None:
    """Return the share of the gross value in the holdings that `among` marks.

    The result is None if the value of one of those holdings is unknown.
    """
    share = np.abs(values[among]).sum() / (np.nansum(np.abs(values)) or 1)
    return None if np.isnan(share) else rounded(share)


def _rounded_list(amounts: Floats) -> list[float | None]:
    """Return an array as a list of rounded numbers, with None in place of NaN."""
    rounded_amounts = amounts.round(_DECIMALS).tolist()
    return [None if math.isnan(amount) else amount + 0.0 for amount in rounded_amounts]
