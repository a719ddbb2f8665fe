"""Decides which bars to keep when bars arrive for a day that is already stored.

docs/data.md has the rule as a table.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from app.bars.padding import LONG_RUN
from app.bars.rows import CLOSE, HIGH, LOW, OPEN, VOLUME, WHOLE_BAR
from detector.checks import Floats, Mask

FILE_SOURCE = "file"
STATED_AT, MINUTES = range(2)
LEAST_CORRECTION = 0.005  # a price that changes by less may only be rounded or quoted differently
Refusal = Literal["other_source", "other_scale"]

_LARGEST_JUMP = math.log(1.15)  # between a stored bar and a new one on the same price scale
_LEAST_RESCALING = 0.001
_BARS_TO_SHOW_RESCALING = 6


@dataclass(frozen=True, eq=False)
class DayVersion:
    """One trading day's bars from one source, which is a data vendor or an imported file."""

    source: str
    grid: Floats  # (bars, fields), with NaN for a missing bar
    origins: Floats  # (bars, 2): when each was supplied (epoch seconds), and the minutes it covers
    quote_factor: float | None = None  # of a stored day: its prices over the vendor's quotes
    quoted_by: str | None = None  # the vendor of those quotes

    @cached_property
    def present(self) -> Mask:
        """Return a mask over the day's five-minute slots, True where there is a bar."""
        return ~np.isnan(self.grid[:, CLOSE])

    @cached_property
    def size(self) -> int:
        """Return the number of the day's five-minute slots that have a bar."""
        return int(np.count_nonzero(self.present))

    def same_prices(self, other: "DayVersion") -> Mask:
        """Return a mask of the bars whose open, high, low and close are equal in both versions."""
        same: Mask = (self.grid[:, :VOLUME] == other.grid[:, :VOLUME]).all(axis=1)
        return same

    def packed_origins(self) -> bytes | None:
        """Return `origins` as bytes for the database, or None if there is nothing to record.

        `origins` has a row for each bar: when its source supplied it, and which of its five minutes
        it covers. If all rows are equal, only one is written. None means that all bars are complete
        and have no such time, as is usual for a vendor's.
        """
        is_uniform = not self.origins.strides[0]  # one row, broadcast
        rows = self.origins if is_uniform else self.origins[self.present]
        if not is_uniform and (rows != rows[0]).any():
            return self.origins.astype("<f8").tobytes()
        return None if rows[0].tolist() == [0, WHOLE_BAR] else rows[0].astype("<f8").tobytes()


def unpack_origins(packed: bytes | None, bars: int) -> Floats:
    """Decode the bytes of a stored day's `origins` column into an array of the shape (bars, 2).

    Each row has when a bar's source supplied it, in epoch seconds, and a bit mask of the minutes
    that it covers. None gives complete bars with a time of 0.
    """
    rows = np.frombuffer(packed or b"", dtype="<f8").reshape(-1, 2)
    if len(rows) in (1, bars):
        return np.broadcast_to(rows, (bars, 2))
    # From before origins were kept, or the day's hours have changed since.
    return np.broadcast_to([rows[:, STATED_AT].max(initial=0), WHOLE_BAR], (bars, 2))


def merge(
    stored: DayVersion, offered: DayVersion, *, keep_scale: bool, fallback: str | None = None
) -> DayVersion | Refusal:
    """Merge newly `offered` bars into a stored day, and return the day as it should be stored.

    If the new bars are refused, the result is the reason. "other_source" means that they come from
    another source and are too few to replace the day. "other_scale" means that their prices are a
    multiple of the stored ones, as after an adjustment for a split.

    With `keep_scale`, such rescaled prices are always refused unless they have more bars than the
    stored day. Otherwise a vendor that has since adjusted for a split would make the split appear
    on the wrong date.

    `fallback` names the vendor that stands in for the offering one. It is asked only for incomplete
    days, so it cannot correct a whole day of its own, and the offered bars may do so.
    """
    rescaling = _rescaling(stored, offered)
    if keep_scale and rescaling and offered.size <= stored.size:
        return "other_scale"
    if offered.source != stored.source:
        if (stored.same_prices(offered) | ~offered.present).all():
            return stored
        corrects_fallback = stored.source == fallback and _is_a_sound_correction(stored, offered)
        wins_a_tie = offered.source == FILE_SOURCE or corrects_fallback
        return offered if offered.size + wins_a_tie > stored.size else "other_source"
    merged = _bar_by_bar(stored, offered)
    if _was_frozen(stored, merged):  # a bar that stayed would be read as a spike, or as the close
        return replace(merged, grid=np.where(offered.present[:, None], merged.grid, np.nan))
    if not _mixes_scales(stored, offered, merged, rescaling):
        return merged
    new, old = (
        (version.size, version.origins[:, STATED_AT].max()) for version in (offered, stored)
    )
    return offered if new >= old else "other_scale"


def _is_a_sound_correction(stored: DayVersion, offered: DayVersion) -> bool:
    """Return whether `offered` has a close 0.5% or more from the `stored` one, and is no worse.

    It is worse if it lacks a stored bar, or has fewer bars in which the price moves. A vendor that
    is just back from an outage may have filled the day with its last price.
    """
    old_moves, new_moves = (
        np.count_nonzero(version.grid[:, HIGH] > version.grid[:, LOW])
        for version in (stored, offered)
    )
    if new_moves < old_moves or (stored.present & ~offered.present).any():
        return False
    ratios = offered.grid[:, CLOSE] / stored.grid[:, CLOSE]
    return bool((np.abs(ratios - 1) >= LEAST_CORRECTION).any())


def _was_frozen(stored: DayVersion, merged: DayVersion) -> bool:
    """Return whether the `stored` day came from a feed that was stuck at one price.

    `merged` is that day with its source's newer bars merged in. The feed was stuck if the stored
    day has one price throughout, and most of those bars now have other prices that move, with one
    at least 0.5% away.
    """
    prices = stored.grid[stored.present, :VOLUME]
    if stored.size < LONG_RUN or np.ptp(prices):
        return False
    corrected = merged.grid[stored.present & ~stored.same_prices(merged), :VOLUME]
    if len(corrected) <= stored.size / 2 or not np.ptp(corrected):
        return False
    return bool(np.abs(corrected / prices[0, 0] - 1).max() >= LEAST_CORRECTION)


def _bar_by_bar(stored: DayVersion, offered: DayVersion) -> DayVersion:
    """Merge two versions of a day from the same source, choosing each bar separately.

    The bar that covers more of its five minutes wins, and then the one that was supplied later. Two
    partial bars that cover different minutes are joined.
    """
    both = stored.present & offered.present
    old_minutes, new_minutes = (
        version.origins[:, MINUTES].astype(int) for version in (stored, offered)
    )
    fuller = np.bitwise_count(new_minutes).astype(int) - np.bitwise_count(old_minutes)
    later = offered.origins[:, STATED_AT] >= stored.origins[:, STATED_AT]
    wins = offered.present & (~both | (fuller > 0) | ((fuller == 0) & later))
    grid = np.where(wins[:, None], offered.grid, stored.grid)
    origins = np.where(wins[:, None], offered.origins, stored.origins)
    # A winning bar takes the other's volume if it has none, or has zero although it seems traded.
    losing_volume = np.where(wins, stored.grid[:, VOLUME], offered.grid[:, VOLUME])
    traded = (grid[:, HIGH] > grid[:, LOW]) | stored.same_prices(offered)
    lacks_volume = np.isnan(grid[:, VOLUME]) | ((grid[:, VOLUME] == 0) & traded)
    takes_other_volume = both & (fuller == 0) & lacks_volume & (losing_volume >= 0)
    grid[takes_other_volume, VOLUME] = losing_volume[takes_other_volume]
    for slot in np.flatnonzero(both & (old_minutes & new_minutes == 0)).tolist():
        pieces = {old_minutes[slot]: stored.grid[slot], new_minutes[slot]: offered.grid[slot]}
        grid[slot], origins[slot, MINUTES] = _joined(pieces), sum(pieces)
    return DayVersion(stored.source, grid, origins)


def _joined(pieces: dict[int, Floats]) -> Floats:
    """Join partial bars into one bar. Each piece's key is the bit mask of the minutes it covers."""
    first = min(pieces, key=lambda minutes: minutes & -minutes)  # by the lowest bit
    bars = np.array(list(pieces.values()))
    opening, closing = pieces[first][OPEN], pieces[max(pieces)][CLOSE]
    return np.array(
        [opening, bars[:, HIGH].max(), bars[:, LOW].min(), closing, bars[:, VOLUME].sum()]
    )


def _rescaling(stored: DayVersion, offered: DayVersion) -> float:
    """Return the log of the factor by which all shared bars' closes differ between two versions.

    Returns 0 if they share under six bars, or do not differ by one steady factor of over 0.1%.
    """
    both = stored.present & offered.present
    if both.sum() < _BARS_TO_SHOW_RESCALING:
        return 0.0
    factors = np.log(offered.grid[both, CLOSE] / stored.grid[both, CLOSE])
    factor = float(factors.mean())
    steady = np.abs(factors - factor).max() < 0.1 * abs(factor)
    return factor if steady and abs(factor) > _LEAST_RESCALING else 0.0


def _mixes_scales(
    stored: DayVersion, offered: DayVersion, merged: DayVersion, rescaling: float
) -> bool:
    """Return whether `merged` has a price jump where a `stored` bar meets an `offered` one.

    Such a jump suggests that only one of the two was adjusted, as for a split. A jump is over 15%,
    or over half of `rescaling` if that is less. `rescaling` is the log of the steady ratio between
    the two versions' prices, or 0 if there is none, in which case only the 15% applies.

    It is also True if an incoming partial bar and the stored bar of the same time close over 15%
    apart.
    """
    bars = merged.grid[merged.present]
    # +1 for a bar with the new version's prices, -1 with the stored version's, 0 if they agree.
    sides = (merged.same_prices(offered).astype(int) - merged.same_prices(stored))[merged.present]
    jumps = np.abs(np.log(bars[1:, OPEN] / bars[:-1, CLOSE]))[sides[1:] * sides[:-1] < 0]
    largest_jump = min(_LARGEST_JUMP, abs(rescaling) / 2) if rescaling else _LARGEST_JUMP
    # Between two pieces of one bar, the jump would be inside it.
    pieces = stored.present & offered.present & (offered.origins[:, MINUTES] != WHOLE_BAR)
    apart = np.abs(np.log(offered.grid[pieces, CLOSE] / stored.grid[pieces, CLOSE]))
    return bool((jumps > largest_jump).any() or (apart > _LARGEST_JUMP).any())
