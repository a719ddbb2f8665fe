"""The initial subset: minimum diagonal product (Ro et al. 2015) on smoothing coefficients."""

import numpy as np

from detector.checks import Floats, Mask
from detector.concentration import concentrate

VARIANCE_FLOOR = 1e-12  # ties give zero variances; coefficients have a typical size of 1


def imdp_subset(coefficients: Floats, size: int, starts: Mask) -> Mask:
    """The subset H minimising sum_k log var_H(x_k), for (N, K) coefficients x.

    A step keeps the curves with the smallest sum_k (x_k - mean_H(x_k))^2 / var_H(x_k).
    """
    width = coefficients.shape[1]
    powers = np.concatenate([coefficients, coefficients**2], axis=1)
    # The squared distance, expanded. Its constant term does not affect the order.
    terms = np.concatenate([-2 * coefficients, coefficients**2], axis=1).T.copy()

    def criterion(weights: Floats) -> tuple[Floats, Floats]:
        moments = weights @ powers
        means = moments[:, :width]
        variances = np.maximum(moments[:, width:] - means * means, VARIANCE_FLOOR)
        factors = np.concatenate([means / variances, 1 / variances], axis=1)
        return factors @ terms, np.log(variances).sum(axis=1)

    return concentrate(criterion, starts, size)
