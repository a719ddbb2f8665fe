"""Recognizes padding: filler bars with one price and no volume, sent for hours without trading."""

import numpy as np

from app.bars.rows import HIGH, LOW, VOLUME
from detector.checks import Floats, Mask

LONG_RUN = 6  # bars


def is_padding(grid: Floats) -> Mask:
    """Return a mask of the rows that are padding, having a single price and no volume.

    A price that is locked at the exchange's price limit has volume, and so is not padding.
    """
    padding: Mask = (grid[:, HIGH] == grid[:, LOW]) & ~(grid[:, VOLUME] > 0)
    return padding


def padding_runs(grid: Floats) -> list[range]:
    """Return the positions of each run of six or more bars that are padding or missing.

    Padding is a bar with one price and no volume. A run of only missing bars does not count.
    """
    padding = is_padding(grid)
    if not padding.any():
        return []
    idle = padding | np.isnan(grid[:, HIGH])
    return [run for run in long_runs(idle) if padding[run.start : run.stop].any()]


def long_runs(marked: Mask, shortest: int = LONG_RUN) -> list[range]:
    """Return the positions of each run of at least `shortest` consecutive True values."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).tolist()
    runs = map(range, edges[::2], edges[1::2])
    return [run for run in runs if len(run) >= shortest]
