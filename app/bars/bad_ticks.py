"""Spots a lone wick that is more likely a misprint than a trade. The stored bar is kept."""

import numpy as np

from app.bars.rows import CLOSE, HIGH, LOW, OPEN
from app.markets.calendar import Hours, bar_minutes, clock_time
from detector.checks import Floats
from detector.scale import median

_NEIGHBOURS = 3
_TIMES_USUAL_RANGE = 6
_SMALLEST_WICK = 0.002


def bad_tick_notes(grid: Floats, hours: Hours) -> list[str]:
    if not _days_with_long_wicks(grid[None]):
        return []
    return [
        f"Possible bad tick: the {clock_time(bar_minutes(hours)[slot])} bar's {side} is "
        f"{wicks[slot] / grid[slot, CLOSE]:.2%} beyond its neighbours. The bar was kept."
        for side, wicks in zip(("high", "low"), _bad_wicks(grid), strict=True)
        for slot in np.flatnonzero(wicks)
    ]


def without_bad_ticks(grids: Floats) -> Floats:
    """(days, bars, fields), with each such wick cut back to its neighbours."""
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
    """A quick test on all days at once, which every day with a bad tick passes."""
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
    """(2, bars): how far each high and each low stands out, or 0 if it is no bad tick."""
    found = np.zeros((2, len(grid)))
    present = ~np.isnan(grid[:, CLOSE])
    bars = grid[present]
    if len(bars) <= 2 * _NEIGHBOURS:
        return found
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
    found[:, present] = np.where(wicks > least, wicks, 0)
    return found
