"""Detects overnight gaps too large for an ordinary move (jumps), and finds splits that fit them."""

import math
import struct
from typing import NamedTuple

import numpy as np

from app.bars.rows import CLOSE, FIELDS, OPEN, open_and_close, unpack
from app.prices.days import Day
from detector.checks import Floats

LEAST_JUMP = math.log(1.4)  # a log gap this large is a jump, however volatile the fund
LEAST_CHANGE = 0.1  # a change under 10% is no jump, however calm the fund
USUAL_RATIOS = np.array([1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100])
_YARDSTICKS = 10
_ORDINARY_MULTIPLE = 3
_TOLERANCE_BOUNDS = (0.02, 0.15)
_THREE_FOR_TWO_TOLERANCE = 0.035  # a leveraged fund can really gap by a third
_RIVAL_MULTIPLE = 2  # a second ratio within this many tolerances makes the fit ambiguous


class RatioFit(NamedTuple):
    """Whether any usual split ratio explains a large overnight gap, and which, if only one does."""

    fits_any: bool
    sole_ratio: float | None  # new shares per old one; None unless exactly one ratio fits


def is_jump(gap: float, yardstick: float) -> bool:
    """Return whether an overnight log `gap` is too large to be taken for an ordinary move.

    That is a factor of 1.4 or more, or at least 10% and 10 times `yardstick`, the size of the
    fund's typical daily move.

    >>> [is_jump(math.log(factor), 0.012) for factor in (0.89, 0.87, 1.35)]
    [False, True, True]
    """
    is_far_out = abs(gap) >= _YARDSTICKS * yardstick and abs(math.expm1(gap)) >= LEAST_CHANGE
    return is_far_out or abs(gap) >= LEAST_JUMP


def may_have_jumped(eve: Day, day: Day) -> bool:
    """Return whether `day` opened over 9% away from the close of the previous day, `eve`.

    This is a quick first check for a possible split. It is True for every gap that the full check,
    `is_jump`, accepts.
    """
    (opening,) = struct.unpack_from("<d", day.packed, 8 * OPEN)
    (last_close,) = struct.unpack_from("<d", eve.packed, 8 * (CLOSE - len(FIELDS)))
    if math.isnan(opening + last_close):
        opening = open_and_close(unpack(day.packed)).open
        last_close = open_and_close(unpack(eve.packed)).close
    return bool(abs(opening / last_close - 1) > LEAST_CHANGE - 0.01)


def fit_ratio(jump: float, ordinary_gaps: Floats) -> RatioFit:
    """Find the usual split ratios, such as 2:1 or 1:10, that could explain the log gap `jump`.

    A ratio fits if the gap that it leaves is within a tolerance: 3 times the root mean square of
    `ordinary_gaps`, kept between 2% and 15%, and at most 3.5% for 3:2. Return whether any fits, and
    the best ratio if no other comes within twice the tolerance.
    """
    spread = math.sqrt((ordinary_gaps**2).mean()) if len(ordinary_gaps) else 0.0
    tolerance = float(np.clip(_ORDINARY_MULTIPLE * spread, *_TOLERANCE_BOUNDS))
    tolerances = np.where(USUAL_RATIOS < 2, min(tolerance, _THREE_FOR_TWO_TOLERANCE), tolerance)
    misfits = np.abs(abs(jump) - np.log(USUAL_RATIOS)) / tolerances
    if misfits.min() > 1 or (misfits <= _RIVAL_MULTIPLE).sum() > 1:
        return RatioFit(bool(misfits.min() <= 1), None)
    ratio = float(USUAL_RATIOS[misfits.argmin()])
    return RatioFit(True, ratio if jump < 0 else 1 / ratio)
