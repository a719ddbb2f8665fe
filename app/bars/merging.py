"""Which bars win when a day is offered again. docs/data.md has the rule as a table."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from app.bars.rows import CLOSE, HIGH, LOW, OPEN, VOLUME, WHOLE_BAR
from detector.checks import Floats, Mask

FILE_SOURCE = "file"
STATED_AT, MINUTES = range(2)
Refusal = Literal["other_source", "other_scale"]

_LARGEST_SEAM = math.log(1.15)
_LEAST_RESCALING = 0.001
_BARS_TO_SHOW_RESCALING = 6


@dataclass(frozen=True, eq=False)
class Version:
    """One source's word on a day."""

    source: str
    grid: Floats  # (bars, fields), with NaN for a missing bar
    origins: Floats  # (bars, 2): when each was stated, in epoch seconds, and the minutes it covers

    @cached_property
    def present(self) -> Mask:
        return ~np.isnan(self.grid[:, CLOSE])

    @cached_property
    def size(self) -> int:
        return int(np.count_nonzero(self.present))

    def same_prices(self, other: "Version") -> Mask:
        same: Mask = (self.grid[:, :VOLUME] == other.grid[:, :VOLUME]).all(axis=1)
        return same

    def packed_origins(self) -> bytes | None:
        """One row stands for all, if they are alike. None stands for whole bars of no date."""
        is_uniform = not self.origins.strides[0]  # one row, broadcast
        rows = self.origins if is_uniform else self.origins[self.present]
        if not is_uniform and (rows != rows[0]).any():
            return self.origins.astype("<f8").tobytes()
        return None if rows[0].tolist() == [0, WHOLE_BAR] else rows[0].astype("<f8").tobytes()


def unpack_origins(packed: bytes | None, bars: int) -> Floats:
    rows = np.frombuffer(packed or b"", dtype="<f8").reshape(-1, 2)
    if len(rows) in (1, bars):
        return np.broadcast_to(rows, (bars, 2))
    # From before origins were kept, or the day's hours have changed since.
    return np.broadcast_to([rows[:, STATED_AT].max(initial=0), WHOLE_BAR], (bars, 2))


def merge(stored: Version, offered: Version, *, keep_scale: bool) -> Version | Refusal:
    """The day as it should be stored, or why the offer is turned down.

    With `keep_scale`, the same day on another price scale is no correction. A vendor that has
    adjusted for a split since would otherwise move that split to the wrong night.
    """
    rescaling = _rescaling(stored, offered)
    if keep_scale and rescaling and offered.size <= stored.size:
        return "other_scale"
    if offered.source != stored.source:
        if (stored.same_prices(offered) | ~offered.present).all():
            return stored
        wins = offered.size + (offered.source == FILE_SOURCE) > stored.size
        return offered if wins else "other_source"
    merged = _bar_by_bar(stored, offered)
    if not _mixes_scales(stored, offered, merged, rescaling):
        return merged
    new, old = ((one.size, one.origins[:, STATED_AT].max()) for one in (offered, stored))
    return offered if new >= old else "other_scale"


def _bar_by_bar(stored: Version, offered: Version) -> Version:
    both = stored.present & offered.present
    old_minutes, new_minutes = (one.origins[:, MINUTES].astype(int) for one in (stored, offered))
    fuller = np.bitwise_count(new_minutes).astype(int) - np.bitwise_count(old_minutes)
    later = offered.origins[:, STATED_AT] >= stored.origins[:, STATED_AT]
    wins = offered.present & (~both | (fuller > 0) | ((fuller == 0) & later))
    grid = np.where(wins[:, None], offered.grid, stored.grid)
    origins = np.where(wins[:, None], offered.origins, stored.origins)
    # No volume says nothing, and nor does a volume of zero where the price shows trading.
    losing_volume = np.where(wins, stored.grid[:, VOLUME], offered.grid[:, VOLUME])
    traded = (grid[:, HIGH] > grid[:, LOW]) | stored.same_prices(offered)
    silent = np.isnan(grid[:, VOLUME]) | ((grid[:, VOLUME] == 0) & traded)
    lends = both & (fuller == 0) & silent & (losing_volume >= 0)
    grid[lends, VOLUME] = losing_volume[lends]
    for slot in np.flatnonzero(both & (old_minutes & new_minutes == 0)).tolist():
        pieces = {old_minutes[slot]: stored.grid[slot], new_minutes[slot]: offered.grid[slot]}
        grid[slot], origins[slot, MINUTES] = _joined(pieces), sum(pieces)
    return Version(stored.source, grid, origins)


def _joined(pieces: dict[int, Floats]) -> Floats:
    """One bar from pieces of it, each under the minutes that it covers."""
    first = min(pieces, key=lambda minutes: minutes & -minutes)  # by the lowest bit
    bars = np.array(list(pieces.values()))
    opening, closing = pieces[first][OPEN], pieces[max(pieces)][CLOSE]
    return np.array(
        [opening, bars[:, HIGH].max(), bars[:, LOW].min(), closing, bars[:, VOLUME].sum()]
    )


def _rescaling(stored: Version, offered: Version) -> float:
    """The log factor by which all shared bars differ, or 0 if they do not differ by one factor."""
    both = stored.present & offered.present
    if both.sum() < _BARS_TO_SHOW_RESCALING:
        return 0.0
    factors = np.log(offered.grid[both, CLOSE] / stored.grid[both, CLOSE])
    factor = float(factors.mean())
    steady = np.abs(factors - factor).max() < 0.1 * abs(factor)
    return factor if steady and abs(factor) > _LEAST_RESCALING else 0.0


def _mixes_scales(stored: Version, offered: Version, merged: Version, rescaling: float) -> bool:
    """Whether merging makes a jump between a bar that stays and one that comes in.

    A correction of misplaced prices closes such jumps, and is let through.
    """
    bars = merged.grid[merged.present]
    # +1 for a bar that only the offer has, -1 for one that only the store has, 0 if they agree.
    sides = (merged.same_prices(offered).astype(int) - merged.same_prices(stored))[merged.present]
    seams = np.abs(np.log(bars[1:, OPEN] / bars[:-1, CLOSE]))[sides[1:] * sides[:-1] < 0]
    limit = min(_LARGEST_SEAM, abs(rescaling) / 2) if rescaling else _LARGEST_SEAM
    # Between two pieces of one bar, the jump would be inside it.
    pieces = stored.present & offered.present & (offered.origins[:, MINUTES] != WHOLE_BAR)
    apart = np.abs(np.log(offered.grid[pieces, CLOSE] / stored.grid[pieces, CLOSE]))
    return bool((seams > limit).any() or (apart > _LARGEST_SEAM).any())
