"""Rows that vendors fill closed hours with: one price, and no volume."""

import numpy as np

from app.bars.rows import HIGH, LOW, VOLUME
from detector.checks import Floats, Mask

LONG_RUN = 6  # bars


def is_padding(grid: Floats) -> Mask:
    """A price that is locked at its limit has volume, and is not."""
    padding: Mask = (grid[:, HIGH] == grid[:, LOW]) & ~(grid[:, VOLUME] > 0)
    return padding


def padding_runs(grid: Floats) -> list[range]:
    """Long runs without trading that hold padding. Missing bars do not break one."""
    padding = is_padding(grid)
    if not padding.any():
        return []
    idle = padding | np.isnan(grid[:, HIGH])
    return [run for run in long_runs(idle) if padding[run.start : run.stop].any()]


def long_runs(marked: Mask, shortest: int = LONG_RUN) -> list[range]:
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).tolist()
    runs = map(range, edges[::2], edges[1::2])
    return [run for run in runs if len(run) >= shortest]
