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
    """What was at stake at the last close. Each array has one entry for each holding."""

    values: Floats  # negative for a short
    volatilities: Floats  # 0 for a holding without a forecast
    usual_volatilities: Floats
    combine: Callable[[Floats], float] = lambda amounts: abs(float(amounts.sum()))

    @classmethod
    def of_one_fund(cls, forecast: Forecast | None) -> "Exposure":
        """Return the exposure of one unit of money in a fund, so that losses are fractions."""
        volatility, usual_volatility = forecast or (0.0, 0.0)
        return cls(np.ones(1), np.array([volatility]), np.array([usual_volatility]))

    def value_at_risk(self, days: Floats | float) -> float:
        """Return the loss that was expected 1 time in 100, over so many trading days."""
        return self._loss_at(VAR_99 * self.volatilities, days)

    def is_exceeded_by(self, loss: float, days: Floats | float) -> bool:
        """Whether the loss is past the loss limit."""
        return bool(loss > self._least_loss and loss > self.loss_limit(days))

    def loss_limit(self, days: Floats | float) -> float:
        """Return the loss beyond which one is large: the value at risk, or far past a usual move.

        The lower of the two counts, as in turbulent weeks the value at risk is itself very wide.
        """
        far_past_usual = self._loss_at(LOSS_MULTIPLE * self.usual_volatilities, days)
        return max(min(self.value_at_risk(days), far_past_usual), self._least_loss)

    @property
    def _least_loss(self) -> float:
        return _LEAST_LOSS * float(np.abs(self.values).sum())

    def _loss_at(self, daily_log_losses: Floats, days: Floats | float) -> float:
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
    is_large: bool
    is_from_open: bool  # only the loss since the day's open was large


def judge_loss(
    exposure: Exposure, profit: float, days: Floats | float, profit_from_open: float | None
) -> LossFinding:
    """Decide whether the profit since the last prices, which are `days` old, is a large loss.

    Give `profit_from_open` if the night before is in doubt, as after a missing day or a jump. It
    is held to one day's threshold, so that the doubt hides no crash within the session.
    """
    if exposure.is_exceeded_by(-profit, days):
        return LossFinding(is_large=True, is_from_open=False)
    is_large = profit_from_open is not None and exposure.is_exceeded_by(-profit_from_open, 1)
    return LossFinding(is_large, is_from_open=is_large)
