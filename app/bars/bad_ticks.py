"""Finds bad ticks: a lone high or low that is more likely a misprint than a trade.

They show as a very long wick, which is the part of a bar's range beyond its open and close. The
bars in the database are never corrected.
"""

import numpy as np

from app.bars.rows import CLOSE, HIGH, LOW, OPEN
from app.markets.calendar import Hours, bar_minutes, clock_time
from detector.checks import Floats
from detector.scale import median

_NEIGHBOURS = 3
_TIMES_USUAL_RANGE = 6
_SMALLEST_WICK = 0.002


def bad_tick_notes(grid: Floats, hours: Hours) -> list[str]:
    """Return a sentence for each high or low in one day's bars that is probably a misprint."""
    if not _days_with_long_wicks(grid[None]):
        return []
    return [
        f"Possible bad tick: the {clock_time(bar_minutes(hours)[slot])} bar's {side} is "
        f"{wicks[slot] / grid[slot, CLOSE]:.2%} beyond its neighbours. The bar was kept."
        for side, wicks in zip(("high", "low"), _bad_wicks(grid), strict=True)
        for slot in np.flatnonzero(wicks)
    ]


def without_bad_ticks(grids: Floats) -> Floats:
    """Return days of bars with each misprinted high or low cut back to the neighbouring prices.

    `grids` has the shape (days, bars, fields), and is not changed.
    """
    suspects = _days_with_long_wicks(grids)
    if not suspects:
        return grids
    grids = grids.copy(order="K")
    for day in suspects:
        above, below = _bad_wicks(grids[day])
        grids[day, :, HIGH] -= above
        grids[day, :, LOW] += below
    return grids


def _days_with_long_wicks(grids: Floats) -> list[int]:
    """Return the positions of the days that may have a misprinted high or low.

    This is a quick filter on a whole (days, bars, fields) array. It misses no day with a bad tick.
    """
    opens, highs, lows, closes = (grids[:, :, field] for field in (OPEN, HIGH, LOW, CLOSE))
    wicks = np.maximum(highs - np.maximum(opens, closes), np.minimum(opens, closes) - lows)
    longest = np.where(wicks > _SMALLEST_WICK * closes, wicks, 0).max(axis=1)
    days = np.flatnonzero(longest)
    if not len(days):
        return []
    ranges = np.sort(highs[days] - lows[days], axis=1)  # missing bars go last
    low_medians = ranges[np.arange(len(days)), ((~np.isnan(ranges)).sum(axis=1) - 1) // 2]
    return list(days[longest[days] > _TIMES_USUAL_RANGE * low_medians].tolist())


def _bad_wicks(grid: Floats) -> Floats:
    """Return how far each misprinted high or low in a day stands out from the prices around it.

    The result has the shape (2, bars), with highs first and lows second, and 0 for a sound price.
    """
    excess = np.zeros((2, len(grid)))
    present = ~np.isnan(grid[:, CLOSE])
    bars = grid[present]
    if len(bars) <= 2 * _NEIGHBOURS:
        return excess
    slots = np.arange(len(bars))[:, None]
    offsets = np.delete(np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1), _NEIGHBOURS)
    inside = (slots + offsets >= 0) & (slots + offsets < len(bars))
    around = np.where(inside, slots + offsets, slots - offsets)  # mirrored at the day's ends
    ranges = bars[:, HIGH] - bars[:, LOW]
    usual = np.maximum(median(ranges[around]), median(ranges))
    body = bars[:, [OPEN, CLOSE]]
    above = bars[:, HIGH] - np.maximum(body.max(axis=1), bars[around, HIGH].max(axis=1))
    below = np.minimum(body.min(axis=1), bars[around, LOW].min(axis=1)) - bars[:, LOW]
    least = np.maximum(_TIMES_USUAL_RANGE * usual, _SMALLEST_WICK * bars[:, CLOSE])
    wicks = np.stack([above, below])
    excess[:, present] = np.where(wicks > least, wicks, 0)
    return excess
