"""Sums over segments of a curve, and differences between neighbouring segments."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from detector.checks import Floats, Indices

CENTER, LOG_RADIUS = 0, 1
# Weights on consecutive segments of equal length.
LEVEL, STEP, BUMP = (1,), (-1, 1), (-1, 2, -1)

Shape = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Contrasts:
    """M contrasts. Those with the same component, shape and length form a family."""

    component: Indices
    start: Indices  # start:stop is the stretch that a large value points to
    stop: Indices
    family_starts: Indices
    edges: Indices  # (4, M) rows of the stacked cumulative sums
    weights: Floats  # (4, M, 1)

    def evaluate(self, components: Floats) -> Floats:
        """(M, N) values for (2, N, p) curves."""
        _, n_curves, n_points = components.shape
        sums = np.zeros((2, n_points + 1, n_curves))
        sums[:, 1:] = components.cumsum(axis=2).transpose(0, 2, 1)
        rows = sums.reshape(-1, n_curves)
        values: Floats = rows[self.edges[0]] * self.weights[0]
        for edge, weight in zip(self.edges[1:], self.weights[1:], strict=True):
            if weight.any():
                term = rows[edge]
                term *= weight
                values += term
        return values


@lru_cache(maxsize=32)
def contrasts(n_points: int, shapes: tuple[tuple[int, Shape], ...], longest: int) -> Contrasts:
    """Each (component, shape) at lengths growing by half, at positions a quarter length apart."""
    places, edges, family_starts = [], [], []
    weights: list[Indices] = []
    for (component, shape), length in product(shapes, _lengths(longest)):
        last = n_points - len(shape) * length
        if last < 0:
            continue
        family_starts.append(len(weights))
        steps = -np.diff([0, *shape, 0, 0, 0])[:4]
        offsets = np.minimum(np.arange(4), len(shape)) * length
        for first in sorted({*range(0, last, max(1, length // 4)), last}):
            start = first + length * (shape == BUMP)
            places.append((component, start, start + length * (2 if shape == STEP else 1)))
            edges.append(component * (n_points + 1) + first + offsets)
            weights.append(steps)
    components, starts, stops = np.array(places).T
    return Contrasts(
        components,
        starts,
        stops,
        np.array(family_starts),
        np.array(edges).T.copy(),
        np.array(weights, dtype=np.float64).T[:, :, None].copy(),
    )


def _lengths(longest: int) -> list[int]:
    lengths = [1]
    while (following := max(lengths[-1] + 1, lengths[-1] * 3 // 2)) <= longest:
        lengths.append(following)
    return lengths
