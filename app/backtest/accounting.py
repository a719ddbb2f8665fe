"""Daily returns of staying invested except on given days, and their risk figures."""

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
    day_returns: Floats
    gaps: Floats
    accounting: Accounting
    cost_bps: float

    def returns(self, exits: Mask) -> Floats:
        """For exits of shape (..., days), starting invested."""
        return self.returns_holding(np.where(exits, 0.0, 1.0), at_first=1.0)

    def returns_holding(self, positions: Floats, at_first: float) -> Floats:
        """For positions of shape (..., days), as shares of a full one.

        paper:  a_t r_t, with a_t the position and r_t the open-to-close return.
        holder: (1 + a_(t-1) g_t)(1 + a_t r_t) - 1, as trades are at the open, after the gap g_t.
        Under both, a change of position costs `cost_bps` of its size.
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
        return self.returns(np.zeros(len(self.day_returns), dtype=bool))


class Performance(BaseModel):
    total_return: float
    volatility: float | None = Field(description="Annualised over 252 days.")
    sharpe_ratio: float | None = Field(description="Annualised, with no risk-free rate.")
    max_drawdown: float = Field(description="The largest fall from a peak, as a positive fraction.")
    expected_shortfall: float = Field(description="The mean loss on the worst 5% of days.")


def performance(returns: Floats) -> Performance:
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
    """The mean loss on the worst days, which are the share `tail` of all."""
    return -float(np.sort(returns)[: math.ceil(tail * len(returns) - 1e-9)].mean())
