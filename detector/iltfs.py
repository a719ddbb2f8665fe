"""Finds the curves whose principal component scores cluster most tightly, as an outlier-free set.

This is least trimmed functional scores (ILTFS), Algorithm 2 of the paper by Xu, Tian and Qin.
"""

import numpy as np

from detector.checks import Floats, Mask
from detector.concentration import concentrate


def iltfs_subset(scores: Floats, size: int, starts: Mask) -> Mask:
    """Return a mask of the `size` curves whose principal component scores cluster most tightly.

    The search begins from each pair of curves in `starts`. It seeks the subset H that minimises
    Q(H), the sum of the `size` smallest D_i(H) = |s_i - mean_H(s)|^2.

    `scores` has a row s_i for each curve. Each column is divided by its standard deviation.
    """
    norms = np.einsum("nd,nd->n", scores, scores)
    moments = np.concatenate([scores.T, norms[None]])
    # The squared distance, expanded. Its constant term does not affect the order.
    terms = np.concatenate([-2 * scores.T, norms[None]])

    def criterion(weights: Floats) -> tuple[Floats, Floats]:
        factors = moments @ weights.T
        means, mean_norms = factors[:-1], factors[-1]
        # The subset's own variance: Q / size once the steps have converged, and above it before.
        spread = mean_norms - np.einsum("ds,ds->s", means, means)
        factors[-1] = 1.0  # of |s|^2
        return factors.T @ terms, spread

    return concentrate(criterion, starts, size)
