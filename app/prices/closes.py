"""Detects days whose last price is no true close.

Either the day's bars stop early, or the price was stuck at the exchange's price limit.
"""

from typing import NamedTuple

import numpy as np

from app.bars.padding import LONG_RUN
from app.bars.rows import CLOSE, HIGH, LOW, VOLUME, unpack
from app.markets.calendar import bar_minutes, clock_time
from app.prices.days import Day
from detector.checks import Floats
from detector.scale import median

_OFTEN = 0.1  # an early stop on this share of days is the fund's habit
_FEWEST_FOR_A_HABIT = 5  # days
_BEYOND_CHANCE = 1e-8  # very small, because a rarely traded fund's idle bars come in runs
_SMALLEST_LIMIT = 0.045  # an exchange's price limit of 5%, less a little for rounding


class Presence(NamedTuple):
    """The counts of each day's bars: expected, present, and without trading at the day's end."""

    bars: Floats
    present: Floats
    idle_at_the_end: Floats  # missing or padding; 0 if fewer than LONG_RUN


def measure_presence(grids: Floats) -> Floats:
    """Count each day's expected bars, present bars, and final bars without trading.

    `grids` has the shape (days, bars, fields). The result has a row for each field of `Presence`.
    """
    trades = (grids[:, :, HIGH] > grids[:, :, LOW]) | (grids[:, :, VOLUME] > 0)
    bars = np.full(len(grids), trades.shape[1])
    idle = np.where(trades.any(axis=1), trades[:, ::-1].argmax(axis=1), bars)
    present = (~np.isnan(grids[:, :, CLOSE])).sum(axis=1)
    return np.stack([bars, present, np.where(idle >= LONG_RUN, idle, 0)], dtype=float)


def unseen_shares(window: Presence) -> Floats:
    """Return, for each day, the share of the session that is missing because its bars stop early.

    The share is 0 if the fund often stops about as early, or trades so thinly that the lull may be
    chance.
    """
    idle = window.idle_at_the_end
    if not idle.any():
        return idle
    days = max(int(_OFTEN * len(idle)), _FEWEST_FOR_A_HABIT)
    habit = np.sort(idle)[-days] if len(idle) >= days else 0
    chance = (1 - median(window.present / window.bars)) ** idle
    return np.where((idle > 2 * habit) & (chance < _BEYOND_CHANCE), idle / window.bars, 0.0)


def last_seen_at(day: Day, idle: int) -> str:
    """Return the clock time of the day's last price, if its last `idle` bars had no trade."""
    minutes = bar_minutes(day.hours)
    return clock_time(int(minutes[-idle - 1] + 5 if idle < len(minutes) else minutes[0]))


def is_locked(day: Day, change: float) -> bool:
    """Return whether the day looks locked at the exchange's price limit.

    The day's log return `change` must be at least 4.5% either way. The last bar, and at least half
    of all bars, must stay at the day's low (after a fall) or high (after a rise). A day with under
    30 minutes of bars never counts.
    """
    if abs(change) < _SMALLEST_LIMIT:
        return False
    grid = unpack(day.packed)
    grid = grid[~np.isnan(grid[:, CLOSE])]
    limit = grid[:, LOW].min() if change < 0 else grid[:, HIGH].max()
    at_limit = (grid[:, HIGH] == limit) & (grid[:, LOW] == limit)
    return bool(at_limit[-1] and at_limit.mean() >= 0.5 and len(grid) >= LONG_RUN)
