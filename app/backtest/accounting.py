"""Computes a strategy's daily returns from its positions, and its return and risk figures."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from detector.checks import Floats, Mask

Accounting = Literal["paper", "holder"]
DAYS_A_YEAR = 252
_TAIL = 0.05


@dataclass(frozen=True, eq=False)
class Account:
    """A fund's daily returns and trading costs, from which any strategy's returns are computed.

    `day_returns` run from open to close, and `gaps` from the previous close to the open. The gaps
    count if `accounting` is "holder", and are ignored if it is "paper", the published method.
    """

    day_returns: Floats
    gaps: Floats
    accounting: Accounting
    cost_bps: float

    def returns(self, exits: Mask) -> Floats:
        """Return the daily returns of being fully invested except on the days marked in `exits`.

        `exits` has shape (..., days). The strategy starts invested.
        """
        return self.returns_holding(np.where(exits, 0.0, 1.0), at_first=1.0)

    def returns_holding(self, positions: Floats, at_first: float) -> Floats:
        """Return the daily returns, after costs, of holding the given position on each day.

        `positions` has shape (..., days), and 1 is a full position. `at_first` is the position held
        before the first day. Each change of position costs `cost_bps` of its size. With a_t the
        position, r_t the open-to-close return and g_t the overnight gap, the return is:

        paper:  a_t r_t
        holder: (1 + a_(t-1) g_t)(1 + a_t r_t) - 1, because trades are at the open, after the gap.
        """
        before = np.full_like(positions[..., :1], at_first)
        overnight = np.concatenate([before, positions[..., :-1]], axis=-1)
        costs = np.abs(positions - overnight) * self.cost_bps / 1e4
        growth = (1 + positions * self.day_returns) * (1 - costs)
        if self.accounting == "holder":
            growth = growth * (1 + overnight * self.gaps)
        returns: Floats = growth - 1
        return returns

    def benchmark(self) -> Floats:
        """Return the daily returns of staying fully invested on every day."""
        return self.returns(np.zeros(len(self.day_returns), dtype=bool))


class Performance(BaseModel):
    """The return and risk figures of one strategy over the tested days."""

    total_return: float
    volatility: float | None = Field(
        description="The standard deviation of daily returns, annualised over 252 days."
    )
    sharpe_ratio: float | None = Field(
        description="The mean return divided by the volatility, annualised, with no risk-free rate."
    )
    max_drawdown: float = Field(description="The largest fall from a peak, as a positive fraction.")
    expected_shortfall: float = Field(description="The mean loss on the worst 5% of days.")


def performance(returns: Floats) -> Performance:
    """Compute total return, volatility, Sharpe ratio, drawdown and shortfall from daily returns."""
    value = np.append(1.0, (1 + returns).cumprod())
    spread = float(returns.std(ddof=1)) if len(returns) > 1 else None
    yearly = math.sqrt(DAYS_A_YEAR)
    return Performance(
        total_return=value[-1] - 1,
        volatility=None if spread is None else spread * yearly,
        sharpe_ratio=returns.mean() / spread * yearly if spread else None,
        max_drawdown=(1 - value / np.maximum.accumulate(value)).max(),
        expected_shortfall=shortfall(returns, _TAIL),
    )


def shortfall(returns: Floats, tail: float) -> float:
    """Return the mean loss on the worst days, where `tail` is their share, such as 0.05."""
    return -float(np.sort(returns)[: math.ceil(tail * len(returns) - 1e-9)].mean())
