"""Finds the part of a day that was really traded, leaving out halts, late opens and early stops."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from app.bars.padding import LONG_RUN, is_padding
from app.bars.rows import CLOSE, HIGH, LOW, unpack
from app.markets.calendar import Hours, Integers, bar_minutes
from app.prices.days import Day
from detector.checks import Mask

_CLOCK_SLOTS = 3 * 288  # a session may begin the evening before, or end the night after
_MOSTLY = 0.8
_OFTEN = 0.2


class Traded(NamedTuple):
    """The part of a day that was really traded, with the counts of its present and expected bars.

    Bars during trading halts are marked as missing, and a late open or early stop shortens the
    hours.
    """

    day: Day  # without its halts, and cut to the hours between a late open and an early stop
    bars: int
    expected_bars: int  # in those hours
    price_moved: bool
    halts: tuple[range, ...] = ()  # the runs of padding that were taken out, as slots


def as_traded(day: Day, halts: Sequence[range]) -> Traded:
    """Return the day without the bars in `halts`, and with its hours cut to those really traded.

    The hours are cut only where 30 minutes or more are missing at the start or the end.
    """
    grid = without_runs(day.packed, halts)
    present = np.flatnonzero(~np.isnan(grid[:, CLOSE]))
    if not len(present):
        return Traded(day, 0, len(grid), False, tuple(halts))
    first = int(present[0]) if present[0] >= LONG_RUN else 0
    stop = int(present[-1]) + 1 if len(grid) - 1 - present[-1] >= LONG_RUN else len(grid)
    minutes = bar_minutes(day.hours)
    hours = _cut(day.hours, int(minutes[first]), int(minutes[stop - 1]) + 5)
    moved = bool(np.nanmax(grid[:, HIGH]) > np.nanmin(grid[:, LOW]))
    shortened = day._replace(hours=hours, packed=grid[first:stop].tobytes())
    return Traded(shortened, len(present), stop - first, moved, tuple(halts))


def without_runs(packed: bytes, runs: Sequence[range]) -> np.typing.NDArray[np.float64]:
    """Decode a day's stored bars to an array, with NaN for those in the index ranges `runs`."""
    grid = unpack(packed).copy()
    for run in runs:
        grid[run.start : run.stop] = np.nan
    return grid


def trading_clock(day: Day) -> Mask:
    """Return, for each five minutes on the exchange's clock, whether the day has a traded bar."""
    grid, clock = unpack(day.packed), np.zeros(_CLOCK_SLOTS, dtype=bool)
    clock[_clock_slots(day.hours)] = ~np.isnan(grid[:, CLOSE]) & ~is_padding(grid)
    return clock


def usually_trades(clocks: Sequence[Mask]) -> Callable[[Hours, range], bool]:
    """Return a function that tells whether the fund usually trades during a given run of bars.

    `clocks` says, for each recent day, which five-minute slots had a trade. The answer is yes if at
    least 20% of the days had trades in 80% of the run's slots.

    The 20% is low because some funds are halted at the same hour on most days. It is still too high
    for a rarely traded fund's gaps, or for a lunch break that the calendar lacks.
    """
    days = np.array(clocks)

    def test(hours: Hours, run: range) -> bool:
        slots = _clock_slots(hours)[run.start : run.stop]
        return bool((days[:, slots].mean(axis=1) >= _MOSTLY).mean() >= _OFTEN)

    return test


def _clock_slots(hours: Hours) -> Integers:
    """Return the number of each bar's five-minute slot, for a day with these trading hours.

    Slots are counted from the midnight that starts the previous day, so 00:00 is slot 288.
    """
    return bar_minutes(hours) // 5 + _CLOCK_SLOTS // 3


def _cut(hours: Hours, opening: int, close: int) -> Hours:
    """Return `hours` shortened to run from `opening` to `close`, in minutes after midnight.

    The lunch break is kept if it lies between the two.
    """
    _, lunch, resume, _ = hours
    if opening < lunch and resume < close:
        return opening, lunch, resume, close
    return opening, close, close, close
