"""Algorithm 2: the subset with the least trimmed functional scores."""

import numpy as np

from detector.checks import Floats, Mask
from detector.concentration import concentrate


def iltfs_subset(scores: Floats, size: int, starts: Mask) -> Mask:
    """The subset H minimising Q(H), the sum of the `size` smallest D_i(H) = |s_i - mean_H(s)|^2.

    `scores` are (N, d) IFPCA scores, each divided by the root of its eigenvalue.
    """
    norms = np.einsum("nd,nd->n", scores, scores)
    moments = np.column_stack([scores, norms])
    terms = np.vstack([-2 * scores.T, norms])

    def criterion(weights: Floats) -> tuple[Floats, Floats]:
        means = weights @ moments
        # The subset's own variance: Q / size once the steps have converged, and above it before.
        spread = means[:, -1] - np.einsum("sd,sd->s", means[:, :-1], means[:, :-1])
        means[:, -1] = 1.0
        return means @ terms, spread

    return concentrate(criterion, starts, size)
