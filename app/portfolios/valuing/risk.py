"""What holdings may lose on the next day, and each one's share of that risk. Pure."""

import math

import numpy as np

from app.portfolios.model import DOUBTS, HoldingRisk, PortfolioRisk
from app.portfolios.valuing.books import Valuation
from app.portfolios.valuing.panel import Panel
from app.risk.forecast import ES_975, LONG_ABSENCE, VAR_99, VAR_975, Forecast
from app.risk.portfolio import losses_in_money
from detector.checks import Floats, Mask

_DECIMALS = 6  # so that the order of a sum makes no new revision


def assess_risk(panel: Panel, held: Valuation, index: int) -> PortfolioRisk:
    """Join the holdings' own forecasts at one close into the portfolio's."""
    rows = [panel.rows[fund.id] for fund in held.members]
    correlations = panel.correlations(rows, held.values, index)
    volatility, usual = _forecasts(panel, rows, index)
    is_covered = (volatility > 0) & ~np.isnan(held.values)
    at_risk = np.where(is_covered, held.values, 0)
    own_var = np.abs(losses_in_money(at_risk, volatility, VAR_99))
    risk_shares = correlations.risk_shares(at_risk * volatility)
    holdings = _holdings(held, is_covered, risk_shares, own_var)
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
        holdings=sorted(holdings, key=lambda line: (-(line.risk_share or 0), line.symbol)),
    )
    if is_covered.any() or not holdings:
        risk.var_99, risk.var_975, risk.es_975 = (
            rounded(correlations.combined(losses_in_money(at_risk, volatility, multiple)))
            for multiple in (VAR_99, VAR_975, ES_975)
        )
        now, usually = (correlations.combined(at_risk * own) for own in (volatility, usual))
        ahead = Forecast(now, usually) if now and usually else Forecast(1, 1)
        risk.volatility, risk.sum_of_parts = rounded(now), rounded(own_var.sum())
        if holdings:
            risk.risk_ratio, risk.risk_level = rounded(ahead.ratio), ahead.level
    return risk


def rounded(amount: float) -> float:
    return round(float(amount), _DECIMALS) + 0.0


def _forecasts(panel: Panel, rows: list[int], index: int) -> tuple[Floats, Floats]:
    """Return each holding's volatility and its usual one, or 0 if it has none that is recent."""
    column = index - panel.start
    is_recent = index - panel.priced_on[rows, column] <= LONG_ABSENCE
    now, usual = (
        np.where(is_recent, np.nan_to_num(array[rows, column]), 0)
        for array in (panel.volatility, panel.usual_volatility)
    )
    return now, usual


def _holdings(
    held: Valuation, is_covered: Mask, risk_shares: Floats, own_var: Floats
) -> list[HoldingRisk]:
    columns = (
        held.shares,
        held.values,
        held.values / (np.nansum(np.abs(held.values)) or 1),
        np.where(is_covered, risk_shares, np.nan),
        np.where(is_covered, own_var, np.nan),
    )
    holdings = []
    for fund, doubts, shares, value, value_share, risk_share, var_99 in zip(
        held.members, held.doubts, *map(_listed, columns), strict=True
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
    """Return these holdings' share of the gross value, or None if one's value is not known."""
    share = np.abs(values[among]).sum() / (np.nansum(np.abs(values)) or 1)
    return None if np.isnan(share) else rounded(share)


def _listed(amounts: Floats) -> list[float | None]:
    rounded_amounts = amounts.round(_DECIMALS).tolist()
    return [None if math.isnan(amount) else amount + 0.0 for amount in rounded_amounts]
