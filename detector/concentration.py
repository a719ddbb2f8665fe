"""Searches for the most tightly clustered subset of curves, from many random starts at once.

Each concentration step replaces a subset with the curves nearest to it. Both subset searches, in
imdp.py and iltfs.py, use these steps.
"""

from collections.abc import Callable
from functools import lru_cache
from itertools import count

import numpy as np

from detector.checks import Floats, Mask

# Maps (S, N) subsets, as weights that sum to 1, to (S, N) distances and (S,) objectives.
Criterion = Callable[[Floats], tuple[Floats, Floats]]
_STEPS_APART = 2  # starts hardly ever meet this early, so looking for it would not pay


def two_point_starts(n_curves: int, n_starts: int, rng: np.random.Generator) -> Mask:
    """Draw `n_starts` random pairs of distinct curves, as an (n_starts, n_curves) mask."""
    first = rng.integers(n_curves, size=n_starts)
    second = (first + rng.integers(1, n_curves, size=n_starts)) % n_curves
    starts = np.zeros((n_starts, n_curves), dtype=bool)
    starts[np.arange(n_starts), first] = starts[np.arange(n_starts), second] = True
    return starts


@lru_cache(maxsize=64)
def seeded_starts(n_curves: int, n_starts: int, seed: int) -> tuple[Mask, Mask]:
    """Return two sets of `n_starts` random pairs of curves, each as an (n_starts, n_curves) mask.

    The detector's two searches for an outlier-free subset start from them: `imdp_subset` from the
    first, and `iltfs_subset` from the second. They depend only on the arguments, so they are cached
    and read-only.
    """
    rng = np.random.default_rng(seed)
    initial, clean = (two_point_starts(n_curves, n_starts, rng) for _ in range(2))
    initial.flags.writeable = clean.flags.writeable = False
    return initial, clean


def nearest(distances: Floats, size: int) -> Mask:
    """Return a mask of the `size` smallest entries in each row. Ties go to the lower index."""
    # On rows this short, sorting is faster than partitioning.
    threshold = np.sort(distances, axis=1)[:, size - 1 : size]
    chosen: Mask = distances <= threshold
    if np.count_nonzero(chosen) != size * len(chosen):
        tied = distances == threshold
        room = size - (distances < threshold).sum(axis=1, keepdims=True)
        chosen &= ~tied | (tied.cumsum(axis=1) <= room)
    return chosen


def concentrate(criterion: Criterion, starts: Mask, size: int) -> Mask:
    """Search for the `size` curves that cluster most tightly, and return them as a mask.

    Each row of `starts` marks a pair of curves to start from. Each step replaces a subset with the
    `size` curves nearest to it. `criterion` gives every curve's distance from each subset, and each
    subset's objective. The subset with the smallest objective wins.

    A start that reaches a subset seen before has converged or merged with another, and is
    dropped. Steps never raise the objective, so the best subset seen is a converged one.
    """
    distances, _ = criterion(_weights(starts, 2))
    seen: set[bytes] = set()
    best: Mask = starts[0]
    best_objective = np.inf
    for step in count():
        subsets = nearest(distances, size)
        if step >= _STEPS_APART:
            subsets = _unseen(subsets, seen)
            if not len(subsets):
                break
        distances, objectives = criterion(_weights(subsets, size))
        winner = objectives.argmin()
        if objectives[winner] < best_objective:
            best, best_objective = subsets[winner], objectives[winner]
    return best


def _unseen(subsets: Mask, seen: set[bytes]) -> Mask:
    """Return the distinct subsets that are not yet in `seen`, and add them to `seen` as bytes."""
    packed = np.packbits(subsets, axis=1)
    keys = packed.view(f"V{packed.shape[1]}").ravel().tolist()
    rows = {key: row for row, key in enumerate(keys) if key not in seen}
    seen.update(rows)
    return subsets.take(np.fromiter(rows.values(), np.intp, len(rows)), axis=0)


def _weights(subsets: Mask, size: int) -> Floats:
    """Turn masks of subsets of `size` curves into rows of weights that sum to 1."""
    weights = subsets.astype(np.float64)  # twice as fast as multiplying the booleans
    weights *= 1 / size
    return weights
