"""Keeps release 1.0's way to measure an overnight gap, which uses only two prices.

Verdicts use `app.prices.jumps` instead.
"""

import math
from typing import NamedTuple

from app.bars.rows import open_and_close
from app.prices.jumps import LEAST_JUMP, USUAL_RATIOS

__all__ = ["Gap", "open_and_close", "overnight_gap"]

_LARGEST_GAP_BESIDE_SPLIT = math.log(1.15)


class Gap(NamedTuple):
    """An overnight return (`size`, None if unknown), and whether a split is suspected in it."""

    size: float | None
    suspected_split: bool


def overnight_gap(previous_close: float, opening: float, *, long_absence: bool = False) -> Gap:
    """Return the overnight return from the previous close to the open, net of a suspected split.

    A jump by a factor of 1.4 or more is taken for a split, and the nearest usual ratio is removed.
    The size is None if no ratio fits. It is also None for a jump after a `long_absence` of bars,
    when any move may be real or may hide a split.

    >>> overnight_gap(100, 50.5)
    Gap(size=0.01, suspected_split=True)
    >>> overnight_gap(100, 70)
    Gap(size=None, suspected_split=True)
    """
    move = math.log(opening / previous_close)
    if abs(move) < LEAST_JUMP:
        return Gap(opening / previous_close - 1, False)
    if long_absence:
        return Gap(None, False)
    factor = min(USUAL_RATIOS.tolist(), key=lambda factor: abs(abs(move) - math.log(factor)))
    rest = move - math.copysign(math.log(factor), move)
    # A leveraged fund can really gap by a third, so 3:2 has to fit closely.
    fits = abs(rest) < (_LARGEST_GAP_BESIDE_SPLIT if factor >= 2 else _LARGEST_GAP_BESIDE_SPLIT / 4)
    return Gap(round(math.expm1(rest), 12) if fits else None, True)
