"""Tells an overnight jump from a move by its size, and finds the split that it may be."""

import math
import struct
from typing import NamedTuple

import numpy as np

from app.bars.rows import CLOSE, FIELDS, OPEN, open_and_close, unpack
from app.prices.days import Day
from detector.checks import Floats

LEAST_JUMP = math.log(1.4)  # however wild the fund
LEAST_CHANGE = 0.1  # however calm
USUAL_RATIOS = np.array([1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100])
_YARDSTICKS = 10
_ORDINARY_MULTIPLE = 3
_TOLERANCE_BOUNDS = (0.02, 0.15)
_THREE_FOR_TWO_TOLERANCE = 0.035  # a leveraged fund can really gap by a third
_RIVAL_MULTIPLE = 2  # of the tolerance


class RatioFit(NamedTuple):
    fits_any: bool
    sole_ratio: float | None  # new shares per old one


def is_jump(gap: float, yardstick: float) -> bool:
    """
    >>> [is_jump(math.log(factor), 0.012) for factor in (0.89, 0.87, 1.35)]
    [False, True, True]
    """
    is_far_out = abs(gap) >= _YARDSTICKS * yardstick and abs(math.expm1(gap)) >= LEAST_CHANGE
    return is_far_out or abs(gap) >= LEAST_JUMP


def may_have_jumped(eve: Day, day: Day) -> bool:
    """A quick test, on the packed bars, that every jump passes."""
    (opening,) = struct.unpack_from("<d", day.packed, 8 * OPEN)
    (last_close,) = struct.unpack_from("<d", eve.packed, 8 * (CLOSE - len(FIELDS)))
    if math.isnan(opening + last_close):
        opening = open_and_close(unpack(day.packed)).open
        last_close = open_and_close(unpack(eve.packed)).close
    return bool(abs(opening / last_close - 1) > LEAST_CHANGE - 0.01)


def fit_ratio(jump: float, ordinary_gaps: Floats) -> RatioFit:
    """A usual ratio fits if it leaves a gap within 3 times the others' root mean square.

    That is kept between 2% and 15%. It alone fits if no other comes within twice as much.
    """
    spread = math.sqrt((ordinary_gaps**2).mean()) if len(ordinary_gaps) else 0.0
    tolerance = float(np.clip(_ORDINARY_MULTIPLE * spread, *_TOLERANCE_BOUNDS))
    tolerances = np.where(USUAL_RATIOS < 2, min(tolerance, _THREE_FOR_TWO_TOLERANCE), tolerance)
    misfits = np.abs(abs(jump) - np.log(USUAL_RATIOS)) / tolerances
    if misfits.min() > 1 or (misfits <= _RIVAL_MULTIPLE).sum() > 1:
        return RatioFit(bool(misfits.min() <= 1), None)
    ratio = float(USUAL_RATIOS[misfits.argmin()])
    return RatioFit(True, ratio if jump < 0 else 1 / ratio)
