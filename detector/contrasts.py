"""Builds contrasts: sums over segments of a curve, and differences between adjacent segments."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from detector.checks import Floats, Indices

if TYPE_CHECKING:
    from scipy.sparse import csr_array

CENTER, LOG_RADIUS = 0, 1
# Weights on consecutive segments of equal length.
LEVEL, STEP, BUMP = (1,), (-1, 1), (-1, 2, -1)

Shape = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Contrasts:
    """A set of M contrasts: weighted sums over adjacent segments, which pick out local features.

    For example, one segment's sum less the previous segment's picks out a step. Contrasts with the
    same weights and segment length, on the same component (centre or log-radius), form a family.
    """

    component: Indices
    start: Indices  # start:stop is the stretch that a large value points to
    stop: Indices
    family_starts: Indices
    matrix: "csr_array"  # from both components' cumulative sums to the contrasts

    @cached_property
    def family_rows(self) -> Indices:
        """Return the contrasts' indexes as a matrix, with one row for each family.

        A family is the contrasts that differ only in their position on the curve. Shorter rows are
        padded by repeating their last index.
        """
        lasts = np.append(self.family_starts[1:], len(self.start)) - 1
        places = np.arange((lasts - self.family_starts).max() + 1)
        rows: Indices = np.minimum(self.family_starts[:, None] + places, lasts[:, None])
        return rows

    def evaluate(self, components: Floats) -> Floats:
        """Return the value of each of the M weighted segment sums on each of N curves, as (M, N).

        `components` is (2, N, p): the curves' centres, then their log-radii, at p points.
        """
        _, n_curves, n_points = components.shape
        sums = np.zeros((2, n_points + 1, n_curves))
        components.transpose(0, 2, 1).cumsum(axis=1, out=sums[:, 1:])
        return np.asarray(self.matrix @ sums.reshape(-1, n_curves), dtype=np.float64)


@lru_cache(maxsize=32)
def contrasts(n_points: int, shapes: tuple[tuple[int, Shape], ...], longest: int) -> Contrasts:
    """Build weighted sums over adjacent segments, at many lengths and positions along a curve.

    Each item of `shapes` names a component (centre or log-radius) and the segments' weights, such
    as (-1, 1) for a step. Segment lengths grow by half each time, up to `longest`. Positions are a
    quarter length apart, on a curve of `n_points` points.
    """
    from scipy.sparse import csr_array  # slow to load, and most commands never need it

    places, edges, family_starts = [], [], []
    weights: list[Indices] = []
    for (component, shape), length in product(shapes, _lengths(longest)):
        last = n_points - len(shape) * length
        if last < 0:
            continue
        family_starts.append(len(weights))
        # A sum over a segment is a difference of two cumulative sums, so a contrast needs four
        # of those at most. Shorter shapes are padded with weights of 0.
        steps = -np.diff([0, *shape, 0, 0, 0])[:4]
        offsets = np.minimum(np.arange(4), len(shape)) * length
        for first in sorted({*range(0, last, max(1, length // 4)), last}):
            start = first + length * (shape == BUMP)
            places.append((component, start, start + length * (2 if shape == STEP else 1)))
            edges.append(component * (n_points + 1) + first + offsets)
            weights.append(steps)
    components, starts, stops = np.array(places).T
    entries = np.ravel(weights).astype(np.float64), np.ravel(edges), 4 * np.arange(len(edges) + 1)
    matrix = csr_array(entries, shape=(len(edges), 2 * (n_points + 1)))
    matrix.eliminate_zeros()
    return Contrasts(components, starts, stops, np.array(family_starts), matrix)


def _lengths(longest: int) -> list[int]:
    """Return segment lengths from 1 up to `longest`, each about half as long again as the last."""
    lengths = [1]
    while (following := max(lengths[-1] + 1, lengths[-1] * 3 // 2)) <= longest:
        lengths.append(following)
    return lengths
