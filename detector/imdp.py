"""Finds a first outlier-free subset of curves: the one with the least product of variances.

This is the minimum diagonal product method (IMDP) of Ro et al. (2015).
"""

import numpy as np

from detector.checks import Floats, Mask
from detector.concentration import concentrate

VARIANCE_FLOOR = 1e-12  # ties give zero variances; coefficients have a typical size of 1


def imdp_subset(coefficients: Floats, size: int, starts: Mask) -> Mask:
    """Return a mask of the `size` curves whose coefficients have the least product of variances.

    The search begins from each pair of curves in `starts`. It seeks the subset H that minimises
    sum_k log var_H(x_k), for (N, K) smoothing coefficients x.

    A step keeps the curves with the smallest sum_k (x_k - mean_H(x_k))^2 / var_H(x_k).
    """
    width = coefficients.shape[1]
    # Coefficients run down the rows here, so that each half is one block of memory.
    powers = np.concatenate([coefficients.T, coefficients.T**2])
    # The squared distance, expanded. Its constant term does not affect the order.
    terms = np.concatenate([-2 * powers[:width], powers[width:]])

    def criterion(weights: Floats) -> tuple[Floats, Floats]:
        moments = powers @ weights.T
        means, variances = moments[:width], moments[width:]
        variances -= means * means
        np.maximum(variances, VARIANCE_FLOOR, out=variances)
        objectives = np.log(variances).sum(axis=0)
        # In place, the moments become the terms' factors: mean / variance, and 1 / variance.
        means *= np.reciprocal(variances, out=variances)
        return moments.T @ terms, objectives

    return concentrate(criterion, starts, size)
