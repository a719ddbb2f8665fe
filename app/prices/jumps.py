"""Tells an overnight jump that looks like a split from one that is a move."""

import math

import numpy as np

from detector.checks import Floats

LEAST_JUMP = math.log(1.4)  # a smaller split looks just like a crash
USUAL_RATIOS = np.array([1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100])
_ORDINARY_MULTIPLE = 3
_TOLERANCE_BOUNDS = (0.02, 0.15)
_THREE_FOR_TWO_TOLERANCE = 0.035  # a leveraged fund can really gap by a third


def assumed_splits(gaps: Floats) -> Floats:
    """New shares per old one for each log gap of a window: 1 where there seems to be no split.

    A jump by a factor of 1.4 or more is a split if the nearest usual ratio leaves an ordinary gap:
    one within 3 times the root mean square of the gaps that are no jumps, or 2% to 15%.

    >>> assumed_splits(np.log([1.004, 0.501, 0.55, 0.98, 9.9])).tolist()
    [1.0, 2.0, 1.0, 1.0, 0.1]
    """
    ratios = np.ones(len(gaps))
    jumps = np.abs(gaps) >= LEAST_JUMP
    if not jumps.any():
        return ratios
    spread = math.sqrt((gaps[~jumps] ** 2).mean()) if not jumps.all() else 0.0
    tolerance = float(np.clip(_ORDINARY_MULTIPLE * spread, *_TOLERANCE_BOUNDS))
    for day in np.flatnonzero(jumps).tolist():
        misfits = np.abs(abs(gaps[day]) - np.log(USUAL_RATIOS))
        ratio = USUAL_RATIOS[misfits.argmin()]
        if misfits.min() <= (tolerance if ratio >= 2 else min(tolerance, _THREE_FOR_TWO_TOLERANCE)):
            ratios[day] = ratio if gaps[day] < 0 else 1 / ratio
    return ratios
