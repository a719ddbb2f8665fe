"""Fits an autoregressive filter that makes a curve's points nearly independent."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d
from scipy.sparse import csr_array, diags_array

from detector.checks import Floats

HIGHEST_ORDER = 10
_NUGGET = 1e-6  # of the variance, so that very smooth curves are not whitened into rounding error
_LEAST_VARIANCE = 1e-12  # components have a typical size of 1
_VARIANCE_SPANS = 10  # the shocks' variance is averaged over a tenth of the curve


def precision(deviations: Floats) -> csr_array:
    """Estimate the inverse covariance matrix of a curve's p points, as a sparse banded matrix.

    `deviations` are (n, p) curves less their mean curve. The estimate is S^-1 = L' D^-1 L.

    L takes from each point what the points before it predict, with the same coefficients all
    along the curve. D holds the variances of what is left, and may change along it.
    """
    n_points = deviations.shape[1]
    filters = _filters(deviations, min(HIGHEST_ORDER, n_points // 4))
    order = len(filters) - 1
    # Row j of `bands` is the filter at point j. The first points have a shorter past.
    bands = np.zeros((n_points, order + 1))
    bands[order:] = filters[-1]
    for point, coefficients in enumerate(filters):
        bands[point, : point + 1] = coefficients
    diagonals: Any = [bands[lag:, lag] for lag in range(order + 1)]
    whiten = csr_array(diags_array(diagonals, offsets=[-lag for lag in range(order + 1)]))
    variances = np.square(np.asarray(whiten @ deviations.T)).mean(axis=1)
    span = max(n_points // _VARIANCE_SPANS, 1)
    variances[order:] = uniform_filter1d(variances[order:], span, mode="reflect")
    floor = _NUGGET * (deviations**2).mean() + _LEAST_VARIANCE
    return csr_array(whiten.T @ diags_array(1 / (np.maximum(variances, 0) + floor)) @ whiten)


def _filters(deviations: Floats, highest: int) -> list[Floats]:
    """Fit autoregressive filters [1, -a_1, ..., -a_k] by least squares, for each order k from 0.

    The list ends at the order, at most `highest`, that the Bayesian information criterion picks.
    """
    lagged = sliding_window_view(deviations, highest + 1, axis=1)[..., ::-1].reshape(
        -1, highest + 1
    )
    moments = lagged.T @ lagged / len(lagged)
    moments += np.eye(highest + 1) * (_NUGGET * moments[0, 0] + _LEAST_VARIANCE)
    filters, criteria = [], []
    for order in range(highest + 1):
        past = slice(1, order + 1)
        coefficients = np.linalg.solve(moments[past, past], moments[past, 0])
        unexplained = moments[0, 0] - coefficients @ moments[past, 0]
        filters.append(np.append(1.0, -coefficients))
        criteria.append(len(lagged) * np.log(unexplained) + order * np.log(len(lagged)))
    return filters[: int(np.argmin(criteria)) + 1]
