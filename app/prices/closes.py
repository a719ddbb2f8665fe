"""Whether a day's last price is a close: its feed may have stopped, or its price been locked."""

from typing import NamedTuple

import numpy as np

from app.bars.padding import LONG_RUN
from app.bars.rows import CLOSE, HIGH, LOW, VOLUME, unpack
from app.markets.calendar import bar_minutes, clock_time
from app.prices.days import Day
from detector.checks import Floats
from detector.scale import median

_OFTEN = 0.1  # of days
_FEWEST_FOR_A_HABIT = 5  # days
_BEYOND_CHANCE = 1e-8  # so small, as a thin fund's lulls come in runs
_SMALLEST_LIMIT = 0.045  # a little under 5%, for rounding


class Presence(NamedTuple):
    """One entry per day, in bars."""

    bars: Floats
    present: Floats
    idle_at_the_end: Floats  # missing or padding; 0 unless they are many


def measure_presence(grids: Floats) -> Floats:
    """From (days, bars, fields), the rows of a Presence."""
    trades = (grids[:, :, HIGH] > grids[:, :, LOW]) | (grids[:, :, VOLUME] > 0)
    bars = np.full(len(grids), trades.shape[1])
    idle = np.where(trades.any(axis=1), trades[:, ::-1].argmax(axis=1), bars)
    present = (~np.isnan(grids[:, :, CLOSE])).sum(axis=1)
    return np.stack([bars, present, np.where(idle >= LONG_RUN, idle, 0)], dtype=float)


def unseen_shares(window: Presence) -> Floats:
    """How much of each session was not seen. A fund's habit, or a thin one's chance, is no stop."""
    idle = window.idle_at_the_end
    if not idle.any():
        return idle
    days = max(int(_OFTEN * len(idle)), _FEWEST_FOR_A_HABIT)
    habit = np.sort(idle)[-days] if len(idle) >= days else 0
    chance = (1 - median(window.present / window.bars)) ** idle
    return np.where((idle > 2 * habit) & (chance < _BEYOND_CHANCE), idle / window.bars, 0.0)


def last_seen_at(day: Day, idle: int) -> str:
    minutes = bar_minutes(day.hours)
    return clock_time(int(minutes[-idle - 1] + 5 if idle < len(minutes) else minutes[0]))


def is_locked(day: Day, change: float) -> bool:
    """After a large `change`, half of its bars stand at the day's extreme, which is its close."""
    if abs(change) < _SMALLEST_LIMIT:
        return False
    grid = unpack(day.packed)
    grid = grid[~np.isnan(grid[:, CLOSE])]
    limit = grid[:, LOW].min() if change < 0 else grid[:, HIGH].max()
    at_limit = (grid[:, HIGH] == limit) & (grid[:, LOW] == limit)
    return bool(at_limit[-1] and at_limit.mean() >= 0.5 and len(grid) >= LONG_RUN)
