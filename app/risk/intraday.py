"""Measures a fall during trading against the loss limit, and forecasts the rest of the day.

Live quotes and replayed bars both go through `measure_path`. docs/warnings.md has the evidence.
"""

import math
from typing import NamedTuple

import numpy as np

from app.risk.forecast import VAR_99
from app.risk.portfolio import BARS_IN_HALF_AN_HOUR
from detector.checks import Floats, Indices, Mask

PROFILE_DAYS = 60
HIGHEST_LEVEL = 2  # one warning at the loss limit, and another at twice that limit
_LARGEST_GAP_VARIANCE = 25  # times the day's forecast variance


class VarianceClock(NamedTuple):
    """The share of a usual day's variance that has elapsed by each point of the session."""

    parts_of_session: Floats  # from 0 at the open to 1 at the close
    elapsed: Floats  # begins with the overnight gap's share, and ends with 1

    @classmethod
    def from_returns(cls, returns: Floats, bars: int) -> "VarianceClock":
        """Estimate how much of a day's variance has usually elapsed by the end of each half hour.

        Each row of `returns` is one past day: its overnight gap (capped), and then its half hours'
        returns. `bars` is the number of five-minute bars in the session.

        >>> VarianceClock.from_returns(np.array([[0.01, 0.01, 0.02 ** 0.5 / 10]]), 12).elapsed
        array([0.25, 0.5 , 1.  ])
        """
        edges = np.append(np.arange(0, bars, BARS_IN_HALF_AN_HOUR), bars) / bars
        squares = np.zeros((len(returns), len(edges)))
        squares[:, : returns.shape[1]] = returns[:, : len(edges)] ** 2
        totals = squares.sum(axis=1)
        if not totals.any():
            return cls(edges, edges)
        shares = (squares[totals > 0] / totals[totals > 0, None]).mean(axis=0)
        return cls(edges, shares.cumsum() / shares.sum())


class Expectation(NamedTuple):
    """A fund's volatility forecast and loss limits for one day, as known before the open."""

    volatility: float  # the forecast for the day
    loss_limit: float  # the loss limit from the last close, over all the days since
    one_day_limit: float  # the loss limit for a single day
    clock: VarianceClock


class Opening(NamedTuple):
    """A fund's opening price today, with the previous close that its change is measured from."""

    price: float
    last_close: float  # restated for the night's splits and distributions
    is_night_in_doubt: bool  # then the loss from the open is tested too, as at the close


class Path(NamedTuple):
    """The change from the last close, remaining risk and warning level at each of a day's prices.

    The remaining risk is the 99% value at risk from that price to the close. Each array has an
    entry for each price. Losses are positive fractions.
    """

    change: Floats  # from the last close
    var_99_to_close: Floats  # as a fraction of the price
    level: Indices  # 0 within the loss limit, 1 past it, and 2 past twice that limit
    is_from_open: Mask  # only the loss from the open reaches that level


def measure_path(
    expected: Expectation,
    opening: Opening,
    prices: Floats,
    day_ranges: Floats,
    parts_of_session: Floats,
) -> Path:
    """Return the change, warning level and risk left until the close at each of a day's prices.

    The level is 1 past the loss limit, and 2 past twice that. At each price, `day_ranges` is the
    day's high over its low so far, and `parts_of_session` is the time, from 0 at the open to 1 at
    the close. With v the day's forecast variance, and `elapsed` the share of it usually past by
    then:

        seen = min(gap^2, 25 v) + ln(high / low)^2 / (4 ln 2)
        variance left = (1 - elapsed) (v + seen) / (1 + elapsed)
    """
    change = prices / opening.last_close - 1
    from_close = level_of(-change, expected.loss_limit)
    from_open = level_of(1 - prices / opening.price, expected.one_day_limit)
    level = np.maximum(from_close, from_open) if opening.is_night_in_doubt else from_close

    variance, gap = expected.volatility**2, math.log(opening.price / opening.last_close)
    seen = min(gap**2, _LARGEST_GAP_VARIANCE * variance) + np.log(day_ranges) ** 2 / math.log(16)
    elapsed = np.interp(parts_of_session, *expected.clock)
    variance_left = np.maximum(1 - elapsed, 0) * (variance + seen) / (1 + elapsed)
    return Path(change, -np.expm1(-VAR_99 * np.sqrt(variance_left)), level, level > from_close)


def level_of(losses: Floats, limit: float) -> Indices:
    """Return 0 for each loss within the loss limit `limit`, 1 past it, and 2 past twice it."""
    levels: Indices = (losses > limit).astype(np.intp) + (losses > HIGHEST_LEVEL * limit)
    return levels


def confirmed_levels(levels: Indices) -> Indices:
    """Return, for each price, the warning level that both it and the previous price reached.

    >>> confirmed_levels(np.array([1, 0, 2, 1, 2, 2])).tolist()
    [0, 0, 0, 1, 1, 2]
    """
    confirmed: Indices = np.minimum(levels, np.append(0, levels[:-1]))
    return confirmed
