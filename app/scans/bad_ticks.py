"""Spots a lone wick that is more likely a misprint than a trade. The bar is kept all the same."""

import numpy as np

from app.bars.rows import CLOSE, HIGH, LOW, OPEN
from app.markets.calendar import Hours, bar_minutes, clock_time
from detector.checks import Floats
from detector.scale import median

_NEIGHBOURS = 3
_TIMES_USUAL_RANGE = 6
_SMALLEST_WICK = 0.002


def bad_tick_notes(grid: Floats, hours: Hours) -> list[str]:
    present = ~np.isnan(grid[:, CLOSE])
    bars, minutes = grid[present], bar_minutes(hours)[present]
    if len(bars) <= 2 * _NEIGHBOURS:
        return []
    slots = np.arange(len(bars))[:, None]
    offsets = np.delete(np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1), _NEIGHBOURS)
    inside = (slots + offsets >= 0) & (slots + offsets < len(bars))
    around = np.where(inside, slots + offsets, slots - offsets)
    ranges = bars[:, HIGH] - bars[:, LOW]
    usual = np.maximum(median(ranges[around]), median(ranges))
    body = bars[:, [OPEN, CLOSE]]
    above = bars[:, HIGH] - np.maximum(body.max(axis=1), bars[around, HIGH].max(axis=1))
    below = np.minimum(body.min(axis=1), bars[around, LOW].min(axis=1)) - bars[:, LOW]
    least = np.maximum(_TIMES_USUAL_RANGE * usual, _SMALLEST_WICK * bars[:, CLOSE])
    return [
        f"Possible bad tick: the {clock_time(minutes[k])} bar's {side} is "
        f"{wick[k] / bars[k, CLOSE]:.2%} beyond its neighbours. The bar was kept."
        for side, wick in (("high", above), ("low", below))
        for k in np.flatnonzero(wick > least)
    ]
