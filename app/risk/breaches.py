"""Tests whether losses exceeded a value at risk as often as forecast, and without clustering."""

from typing import Literal, NamedTuple

import numpy as np
from scipy.special import bdtr, chdtrc, xlogy

from detector.checks import Mask

Light = Literal["green", "yellow", "red"]


class Significance(NamedTuple):
    """The statistic and p-value of a likelihood-ratio test."""

    statistic: float
    p_value: float


def kupiec(breaches: int, days: int, rate: float) -> Significance:
    """Test whether losses exceeded a value at risk too often or too seldom (Kupiec 1995).

    `rate` is the expected share p of such days, such as 0.01. For x `breaches` in n `days`, LR = 2
    [x log(x / (n p)) + (n - x) log((n - x) / (n (1 - p)))]. It is chi-squared with one degree of
    freedom.
    """
    others = days - breaches
    statistic = 2 * (
        xlogy(breaches, breaches / (days * rate)) + xlogy(others, others / (days * (1 - rate)))
    )
    return _significance(float(statistic), 1)


def christoffersen(breached: Mask) -> Significance:
    """Test whether breaches of a value at risk cluster on consecutive days (Christoffersen 1998).

    `breached` says for each day whether its loss exceeded the value at risk. The test is for any
    dependence on the day before: LR = 2 sum of n_ij log(n_ij n / (n_i. n_.j)), where n_ij counts
    days in state j after a day in state i. It is chi-squared with one degree of freedom.
    """
    counts = np.bincount(2 * breached[:-1] + breached[1:], minlength=4).reshape(2, 2)
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / max(counts.sum(), 1)
    seen = counts > 0
    return _significance(2 * (counts[seen] * np.log(counts[seen] / expected[seen])).sum(), 1)


def conditional_coverage(breached: Mask, rate: float) -> Significance:
    """Test both the number and the independence of value-at-risk breaches (Christoffersen 1998).

    The statistic is the sum of those of `kupiec` and `christoffersen`, with two degrees of freedom.
    """
    count = kupiec(int(breached.sum()), len(breached), rate)
    return _significance(count.statistic + christoffersen(breached).statistic, 2)


def traffic_light(breaches: int, days: int) -> Light:
    """Return the Basel Committee's zone (1996) for this many breaches of a 99% value at risk.

    Yellow begins where a correct model would show this many or fewer with probability 95%, and red
    at 99.99%. No breach at all is green, however few the days.
    """
    probability = bdtr(breaches, days, 0.01) if breaches else 0.0
    return "green" if probability < 0.95 else "yellow" if probability < 0.9999 else "red"


def _significance(statistic: float, degrees: int) -> Significance:
    """Return a chi-squared statistic with its p-value, for `degrees` degrees of freedom."""
    statistic = max(float(statistic), 0.0)  # rounding can leave it a hair below
    return Significance(statistic, float(chdtrc(degrees, statistic)))
