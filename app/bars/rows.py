"""Defines how bars are held in memory, both as rows that were read and as a day's array."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.markets.calendar import Integers
from detector.checks import Floats, Mask

OPEN, HIGH, LOW, CLOSE, VOLUME = range(5)
FIELDS = ("open", "high", "low", "close", "volume")
WHOLE_BAR = 0b11111  # a bit for each of the five minutes that a bar covers
_REJECTIONS_LISTED = 1000


@dataclass(frozen=True, eq=False)
class Rows:
    """A series of timed rows of open, high, low, close and volume, held as arrays."""

    times: Integers  # epoch seconds
    values: Floats  # (n, 5) in the order of FIELDS; NaN where there is no value
    lines: Integers  # where each row stands in its file or reply
    minutes: Integers | None = None  # of a bar that is cut short, bit k if it covers minute k

    def __len__(self) -> int:
        return len(self.times)

    def take(self, which: Mask | NDArray[np.intp]) -> "Rows":
        """Return the rows that `which` selects, as either a mask or positions."""
        if which.dtype == bool and which.all():
            return self
        minutes = None if self.minutes is None else self.minutes[which]
        return Rows(self.times[which], self.values[which], self.lines[which], minutes)

    def in_time_order(self) -> "Rows":
        if (np.diff(self.times) >= 0).all():
            return self
        return self.take(np.argsort(self.times, kind="stable"))

    def whole(self) -> Mask:
        """Return a mask of the five-minute bars that are complete.

        A bar is incomplete if it was built from shorter rows, and the data began or ended inside
        it.
        """
        return np.ones(len(self), dtype=bool) if self.minutes is None else self.minutes == WHOLE_BAR

    def flat(self) -> Mask:
        """Return a mask of the rows that have a single price: the high equals the low."""
        same: Mask = self.values[:, HIGH] == self.values[:, LOW]
        return same


def unpack(packed: bytes) -> Floats:
    """Unpack a stored day into an array of the shape (bars, 5), with NaN for a missing bar."""
    return np.frombuffer(packed, dtype="<f8").reshape(-1, len(FIELDS))


class DayPrices(NamedTuple):
    """A trading day's first open and last close."""

    open: float
    close: float


def open_and_close(grid: Floats) -> DayPrices:
    """Return the open of a day's first present bar, and the close of its last."""
    present = np.flatnonzero(~np.isnan(grid[:, CLOSE]))
    return DayPrices(float(grid[present[0], OPEN]), float(grid[present[-1], CLOSE]))


def join_rows(parts: Sequence[Rows]) -> Rows:
    """Concatenate sets of rows, without sorting them.

    If there are several sets, the record of which bars are incomplete (`minutes`) is lost.
    """
    if len(parts) == 1:
        return parts[0]
    return Rows(
        np.concatenate([np.empty(0, np.int64), *(part.times for part in parts)]),
        np.concatenate([np.empty((0, len(FIELDS))), *(part.values for part in parts)]),
        np.concatenate([np.empty(0, np.int64), *(part.lines for part in parts)]),
    )


@dataclass
class Tally:
    """A count of the rows that were dropped, merged or rejected in cleaning, with notes on them."""

    outside_hours: int = 0
    duplicates: int = 0
    folded: int = 0
    rejected: int = 0
    rejections: list[tuple[int, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    set_aside: list[str] = field(default_factory=list)  # a sentence for each odd day

    def reject(self, lines: Integers, bad: Mask, reason: str | Callable[[int], str]) -> None:
        """Count the rows marked in `bad` as rejected, and list up to 1,000 with line and reason.

        `reason` is a text, or a function that makes one from a row's position.
        """
        positions = np.flatnonzero(bad)
        self.rejected += len(positions)
        for position in positions[: _REJECTIONS_LISTED - len(self.rejections)].tolist():
            text = reason if isinstance(reason, str) else reason(position)
            self.rejections.append((int(lines[position]), text))


def activity(rows: Rows) -> Floats:
    """Return how much trading each row holds: its volume, or else its relative price range.

    Ranges are used if volumes are mostly missing or all equal. If no row has a range either, every
    row gets 1.
    """
    volume = np.nan_to_num(rows.values[:, VOLUME])
    if (volume > 0).mean() >= 0.2 and np.ptp(volume) > 0:
        return volume
    ranges: Floats = rows.values[:, HIGH] / rows.values[:, LOW] - 1
    return ranges if ranges.any() else np.ones(len(rows))
