"""Concentration steps from many starts at once, for IMDP and ILTFS alike."""

from collections.abc import Callable

import numpy as np

from detector.checks import Floats, Mask

# Maps (S, N) subsets, as weights that sum to 1, to (S, N) distances and (S,) objectives.
Criterion = Callable[[Floats], tuple[Floats, Floats]]


def two_point_starts(n_curves: int, n_starts: int, rng: np.random.Generator) -> Mask:
    first = rng.integers(n_curves, size=n_starts)
    second = (first + rng.integers(1, n_curves, size=n_starts)) % n_curves
    starts = np.zeros((n_starts, n_curves), dtype=bool)
    starts[np.arange(n_starts), first] = starts[np.arange(n_starts), second] = True
    return starts


def nearest(distances: Floats, size: int) -> Mask:
    """Each row's `size` smallest entries. Ties go to the lower index."""
    # On rows this short, sorting is faster than partitioning.
    threshold = np.sort(distances, axis=1)[:, size - 1 : size]
    chosen: Mask = distances <= threshold
    if np.count_nonzero(chosen) != size * len(chosen):
        tied = distances == threshold
        room = size - (distances < threshold).sum(axis=1, keepdims=True)
        chosen &= ~tied | (tied.cumsum(axis=1) <= room)
    return chosen


def concentrate(criterion: Criterion, starts: Mask, size: int) -> Mask:
    """The subset of `size` curves with the smallest objective that any start leads to.

    A start that reaches a subset seen before has converged or merged with another, and is
    dropped. Steps never raise the objective, so the best subset seen is a converged one.
    """
    distances, _ = criterion(starts.astype(np.float64) / 2)
    seen: set[bytes] = set()
    best: Mask = starts[0]
    best_objective = np.inf
    while True:
        subsets = nearest(distances, size)
        packed = np.packbits(subsets, axis=1)
        keys = packed.view(f"V{packed.shape[1]}").ravel().tolist()
        # As bytes, subsets can be looked up. Of several starts at one subset, the last goes on.
        fresh = {key: row for row, key in enumerate(keys) if key not in seen}
        if not fresh:
            return best
        seen.update(fresh)
        subsets = subsets.take(list(fresh.values()), axis=0)
        distances, objectives = criterion(subsets * np.float64(1 / size))
        winner = objectives.argmin()
        if objectives[winner] < best_objective:
            best, best_objective = subsets[winner], objectives[winner]
