"""Turns each day's bars into a curve that the outlier detector can compare with other days.

Missing bars are interpolated, zero ranges get a floor, and prices are divided by the day's open.
"""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from app.bars.rows import CLOSE, HIGH, LOW, OPEN, VOLUME
from app.markets.calendar import Hours, Integers, bar_minutes
from app.prices.days import Day, stacked_by_hours
from detector import IntervalCurves
from detector.checks import Floats

_SLIGHT = 0.0213  # about 2%; no two round prices have this ratio, so rounding breaks no tie


@dataclass(frozen=True, eq=False)
class DayCurves:
    """The price curves of several days, as (days, bars) arrays at the same times of day.

    Prices are divided by each day's open. For each bar, `center` is (high + low) / 2, and `radius`
    is (high - low) / 2.
    """

    dates: list[dt.date]
    minutes: Integers
    center: Floats
    radius: Floats
    opens: Floats
    closes: Floats

    def take(self, rows: Sequence[int]) -> "DayCurves":
        """Return the curves of the days at the positions `rows`."""
        arrays = (self.center, self.radius, self.opens, self.closes)
        dates = [self.dates[row] for row in rows]
        return DayCurves(dates, self.minutes, *(array.take(rows, axis=0) for array in arrays))

    def intervals(self) -> IntervalCurves:
        """Return the curves in the form that the detector takes: centre and log of the radius."""
        return IntervalCurves(self.center, np.log(self.radius))


def shared_minutes(hours: set[Hours]) -> Integers:
    """Return the bar start times, in minutes after midnight, that all these trading hours share."""
    return reduce(np.intersect1d, map(bar_minutes, hours))


def day_curves(days: Sequence[Day], minutes: Integers, tick_size: float | None) -> DayCurves:
    """Build the days' curves at the bar times `minutes`, which every day's hours must include.

    No bar is narrower than half of `tick_size`. With None, the tick is read from each day's prices.
    """
    parts = np.empty((4, len(days), len(minutes)))
    for hours, rows, grids in stacked_by_hours(days):
        filled, day_minutes = _filled(grids, tick_size), bar_minutes(hours)
        parts[:, rows] = (
            filled
            if len(day_minutes) == len(minutes)
            else filled[:, :, day_minutes.searchsorted(minutes)]
        )
    _, _, opens, _ = parts
    parts /= opens[:, :1].copy()
    return DayCurves([day.date for day in days], minutes, *parts)


def _filled(grids: Floats, tick_size: float | None) -> Floats:
    """Return the bars' centres, radii, opens and closes as a (4, days, bars) array without NaN.

    A centre is (high + low) / 2, and a radius is (high - low) / 2. Missing bars are interpolated,
    and no bar is narrower than half a tick. With `tick_size` None, the tick is read from the
    prices.
    """
    highs, lows = grids[:, :, HIGH], grids[:, :, LOW]
    widths = highs - lows
    ticks = np.full(len(grids), tick_size or 0.0)
    # Only a day with a bar far narrower than its widest can be near its tick.
    narrow = np.fmin.reduce(widths, axis=1) <= _SLIGHT * np.fmax.reduce(widths, axis=1)
    if tick_size is None and narrow.any():
        ticks[narrow] = price_steps(grids[narrow])
    radii = np.maximum(widths, ticks[:, None] / 2) / 2
    parts = np.stack([(highs + lows) / 2, radii, grids[:, :, OPEN], grids[:, :, CLOSE]])
    slots = np.arange(grids.shape[1])
    for row in np.flatnonzero(np.isnan(highs).any(axis=1)):
        present = slots[~np.isnan(highs[row])]
        for part in parts[:, row]:
            part[:] = np.interp(slots, present, part[present])
    return parts


def price_steps(grids: Floats) -> Floats:
    """Estimate each day's tick size as the commonest difference between its neighbouring prices.

    `grids` has the shape (days, bars, fields), and each day's prices are sorted first. The estimate
    needs no table of markets, and shrinks with the prices when a vendor adjusts for a split. The
    smallest difference is not used, as one sub-penny trade would change it.
    """
    prices = np.sort(grids[:, :, :VOLUME].reshape(len(grids), -1), axis=1)
    gaps = np.diff(prices, axis=1)
    gaps[~(gaps > 1e-7 * prices[:, :1])] = np.inf  # equal prices and missing bars sort last
    gaps.sort(axis=1)
    # Sorted, like gaps form runs. Each gap's distance from the start of its run peaks in the
    # longest run. Infinite gaps each begin a run of their own, and so never win.
    positions = np.arange(gaps.shape[1])
    begins_run = np.ones(gaps.shape, dtype=bool)
    begins_run[:, 1:] = gaps[:, 1:] >= (1 + _SLIGHT) * gaps[:, :-1]
    run_lengths = positions - np.maximum.accumulate(positions * begins_run, axis=1)
    commonest = gaps[np.arange(len(gaps)), run_lengths.argmax(axis=1)]
    return np.where(np.isfinite(commonest), commonest, 1e-4 * prices[:, 0])
