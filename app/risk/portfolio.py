"""Combines holdings' forecasts using correlations of intraday returns (Oh and Patton 2016)."""

import math

import numpy as np

from detector.checks import Floats

CORRELATION_DAYS = 60  # an older day would weigh under a sixtieth of the latest
_HALF_LIFE = 10
BARS_IN_HALF_AN_HOUR = 6


def half_hour_returns(opening: float, closes: Floats) -> Floats:
    """Return the log return of each half hour of a day, from its open and its bars' closes.

    A missing bar (NaN) keeps the previous price.

    >>> half_hour_returns(1, np.array([1, 1, 1, 1, 2, np.nan, 1])).round(2).tolist()
    [0.69, -0.69]
    """
    present = ~np.isnan(closes)
    carried = np.append(opening, closes[present])[np.append(0, present.cumsum())]
    return np.diff(np.log(np.append(carried[:-1:BARS_IN_HALF_AN_HOUR], carried[-1])))


class Correlations:
    """The correlation matrix R of a portfolio's holdings, estimated from their intraday returns.

    R is S scaled to a unit diagonal. S is the sum of w_t r_t r_t', where r_t holds the holdings'
    returns in period t, and the weight w_t halves every 10 days back.

    R is never formed: multiplying a vector by it takes two products with the returns, so the cost
    is linear in the number of holdings. A holding that has not moved is uncorrelated with the rest.
    """

    def __init__(self, returns: Floats) -> None:
        """Estimate the correlations from (holdings, days, parts of a day) log returns.

        The oldest day comes first.
        """
        ages = np.arange(returns.shape[1])[::-1]
        weighted = returns * np.exp2(-ages / _HALF_LIFE / 2)[:, None]
        stacked = weighted.reshape(len(returns), math.prod(returns.shape[1:]))
        norms = np.sqrt(np.einsum("ij,ij->i", stacked, stacked))
        self._is_still = norms == 0
        self._directions = stacked / np.where(self._is_still, 1, norms)[:, None]

    def combined(self, amounts: Floats) -> float:
        """Combine the holdings' volatilities or losses into the portfolio's, using correlations.

        `amounts` are in money, and negative for a short. For amounts m and correlations R, the
        result is sqrt(m'Rm).
        """
        return math.sqrt(max(float(amounts @ self._times(amounts)), 0))

    def risk_shares(self, amounts: Floats) -> Floats:
        """Return each holding's share of the portfolio's risk, from its signed risk in money.

        For amounts m and correlations R, that is m_i (Rm)_i / m'Rm. The shares add up to 1, and a
        hedge's share is negative.
        """
        parts: Floats = amounts * self._times(amounts)
        total = float(parts.sum())
        return parts * (1 / total if total > 0 else 0.0)

    def with_each(self, amounts: Floats) -> Floats:
        """Return each holding's correlation with the whole portfolio.

        `amounts` holds each holding's volatility or loss in money, negative for a short.
        """
        return self._times(amounts) / (self.combined(amounts) or 1)

    def _times(self, amounts: Floats) -> Floats:
        """Return the product of the correlation matrix and the vector `amounts`."""
        product: Floats = self._directions @ (amounts @ self._directions)
        return np.where(self._is_still, amounts, product)


def losses_in_money(values: Floats, volatilities: Floats, multiple: float) -> Floats:
    """Return each holding's loss in money if its log price falls by `multiple` volatilities.

    `values` are the holdings' market values. The fraction lost is the same as `Forecast.loss` gives
    for one fund. A short position's result is negative.
    """
    losses: Floats = values * -np.expm1(-multiple * volatilities)
    return losses
