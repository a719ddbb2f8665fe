"""Decides whether a loss is a large one, for a single fund and for a portfolio alike."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from app.risk.forecast import (
    LEAST_VOLATILITY,
    LOSS_MULTIPLE,
    LOSS_WITHOUT_FORECAST,
    VAR_99,
    Forecast,
)
from detector.checks import Floats

_LEAST_LOSS = -math.expm1(-LOSS_MULTIPLE * LEAST_VOLATILITY)  # of the gross value


class Exposure(NamedTuple):
    """The holdings at the last close with their volatilities, from which a loss limit follows.

    Each array has one entry for each holding. `combine` turns the holdings' signed losses into the
    loss of the whole. By default it adds them up.
    """

    values: Floats  # negative for a short
    volatilities: Floats  # 0 for a holding without a forecast
    usual_volatilities: Floats
    combine: Callable[[Floats], float] = lambda amounts: abs(float(amounts.sum()))

    @classmethod
    def of_one_fund(cls, forecast: Forecast | None) -> "Exposure":
        """Return an `Exposure` that holds one unit of money in one fund, so losses are fractions.

        `forecast` is the fund's volatility forecast, or None if it has none yet.
        """
        volatility, usual_volatility = forecast or (0.0, 0.0)
        return cls(np.ones(1), np.array([volatility]), np.array([usual_volatility]))

    def value_at_risk(self, days: Floats | float) -> float:
        """Return the 99% value at risk: the loss over `days` days exceeded 1 time in 100."""
        return self._loss_at(VAR_99 * self.volatilities, days)

    def is_exceeded_by(self, loss: float, days: Floats | float) -> bool:
        """Return whether a loss over `days` trading days is large enough to raise a loss alert.

        `loss` is positive, and in the same unit as the holdings' `values`.
        """
        return bool(loss > self._least_loss and loss > self.loss_limit(days))

    def loss_limit(self, days: Floats | float) -> float:
        """Return the loss limit: the loss over `days` trading days that raises a `loss` alert.

        It is the 99% value at risk or a fall of 2.5 usual volatilities, whichever is lower, as in
        turbulent weeks the value at risk is itself very wide. It has a small floor.
        """
        far_past_usual = self._loss_at(LOSS_MULTIPLE * self.usual_volatilities, days)
        return max(min(self.value_at_risk(days), far_past_usual), self._least_loss)

    @property
    def _least_loss(self) -> float:
        """Return the floor of the loss limit, which is about 0.125% of the gross value."""
        return _LEAST_LOSS * float(np.abs(self.values).sum())

    def _loss_at(self, daily_log_losses: Floats, days: Floats | float) -> float:
        """Return the combined loss over `days` trading days, from each holding's daily log loss.

        A holding without a forecast is taken to lose 10% in a day.
        """
        daily = np.where(
            self.volatilities > 0, daily_log_losses, -math.log1p(-LOSS_WITHOUT_FORECAST)
        )
        over_one_day, over_all_days = -np.expm1(-daily), -np.expm1(-daily * np.sqrt(days))
        # The days that only some holdings' returns span are not hedged by the other holdings.
        over_extra_days = np.sqrt(np.maximum(over_all_days**2 - over_one_day**2, 0))
        return math.hypot(
            self.combine(self.values * over_one_day), self.combine(self.values * over_extra_days)
        )


class LossFinding(NamedTuple):
    """Whether a loss is beyond the loss limit, and whether only the loss since the open is."""

    is_large: bool
    is_from_open: bool  # only the loss since the day's open was large


def judge_loss(
    exposure: Exposure, profit: float, days: Floats | float, profit_from_open: float | None
) -> LossFinding:
    """Decide whether the profit since the last prices, `days` trading days ago, is a large loss.

    Give `profit_from_open` if the overnight gap is uncertain, as after a missing day or a suspected
    split. It is compared with one day's loss limit, so that an uncertain gap cannot hide a
    crash during the session.
    """
    if exposure.is_exceeded_by(-profit, days):
        return LossFinding(is_large=True, is_from_open=False)
    is_large = profit_from_open is not None and exposure.is_exceeded_by(-profit_from_open, 1)
    return LossFinding(is_large, is_from_open=is_large)
