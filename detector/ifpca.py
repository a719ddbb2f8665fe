"""Finds weighted principal components of curves' centre and log-radius together (IFPCA).

This is Algorithm 1 of the paper by Xu, Tian and Qin.
"""

from dataclasses import dataclass
from functools import cache
from importlib import import_module
from itertools import accumulate
from types import ModuleType

import numpy as np

from detector.checks import Floats, Mask, check_between, freeze_arrays
from detector.curves import IntervalCurves, check_curves
from detector.smoothing import Coefficients, Smoothing, smooth

_NO_VARIANCE = 1e-20


@dataclass(frozen=True, eq=False)
class Projection:
    """The principal components fitted on a subset of the curves, applied to all the curves.

    It works on each smoothed curve's K coefficients in a basis of functions, not on its points.
    """

    deviations: Floats  # (2, N, K), from the subset's mean
    weights: Floats  # (2,); 0 for a component that is constant on the subset
    eigenvalues: Floats  # (d,)
    loadings: Floats  # (2, K, d): scores are the sum over components of deviations @ loadings

    def score_parts(self) -> Floats:
        """Return each curve's principal component scores, split into two parts that add up to them.

        The shape is (2, N curves, m scores): the part due to the curves' centres, then that due to
        their log-radii. Each score is divided by its standard deviation in the fitted subset.
        """
        parts = self.deviations @ (self.loadings / np.sqrt(self.eigenvalues))
        if self.weights.all():
            return parts
        # Where the whole subset agrees there is no direction to project on: any departure counts.
        departures = self.deviations * (self.weights == 0)[:, None, None]
        departure_columns = np.concatenate(
            [departures * np.eye(2)[j, :, None, None] for j in (0, 1)], 2
        )
        return np.concatenate([parts, departure_columns * 1e4], axis=2)

    def scores(self) -> Floats:
        """Return each curve's standardised principal component scores, as an (N, m) array."""
        center_part, radius_part = self.score_parts()
        total: Floats = center_part + radius_part
        return total


def fit_projection(
    coefficients: Coefficients, subset: Mask, component_variance: float, variance: float
) -> Projection:
    """Fit principal components on the curves in `subset`, for centre and log-radius together.

    Each of the two is first reduced to the axes that hold `component_variance` of its variance, and
    weighted by its inverse variance. The joint axes that hold `variance` are then kept.
    """
    size = np.count_nonzero(subset)
    deviations = coefficients.values - (subset / size @ coefficients.values)[:, None]
    members = deviations.compress(subset, axis=1)
    weights = np.zeros(2)
    component_axes = []
    for component, centered in enumerate(members):
        total = float(np.vdot(centered, centered)) / (size - 1)
        if total > _NO_VARIANCE:
            weights[component] = 1 / total
            _, axes = _leading_axes(centered, component_variance)
            component_axes.append(axes * total**-0.5)
        else:
            component_axes.append(np.empty((centered.shape[1], 0)))
    center_axes, radius_axes = component_axes
    joint = np.concatenate([members[0] @ center_axes, members[1] @ radius_axes], axis=1)
    eigenvalues, vectors = _leading_axes(joint, variance)
    split = center_axes.shape[1]
    loadings = np.array([center_axes @ vectors[:split], radius_axes @ vectors[split:]])
    return Projection(deviations, weights, eigenvalues, loadings)


def _leading_axes(centered: Floats, share: float) -> tuple[Floats, Floats]:
    """Find the fewest principal axes that hold `share` of the variance of the `centered` rows.

    Return the variance along each axis, and the axes as the columns of a matrix.
    """
    rows, columns = centered.shape
    if columns == 0:
        return np.empty(0), np.empty((0, 0))
    if columns > rows:
        _, singular, right = np.linalg.svd(centered, full_matrices=False)
        values, vectors = singular**2, right.T
    else:
        values, vectors = _eigenpairs(centered.T @ centered)
    explained = list(accumulate(values.tolist()))
    enough = explained[-1] * (share - 1e-12)
    count = next(count for count, total in enumerate(explained, 1) if total >= enough)
    return values[:count] / (rows - 1), vectors[:, :count]


def _eigenpairs(symmetric: Floats) -> tuple[Floats, Floats]:
    """Return a symmetric matrix's eigenvalues and eigenvectors, largest eigenvalue first.

    On matrices this small, calling LAPACK directly takes half the time of NumPy's `eigh`.
    """
    values, vectors, failed = _lapack().dsyevd(symmetric, lower=1)
    if failed:
        raise np.linalg.LinAlgError("Eigenvalues did not converge")
    return values[::-1], vectors[:, ::-1]


@cache
def _lapack() -> ModuleType:
    return import_module("scipy.linalg.lapack")  # slow to load, and most commands never need it


@dataclass(frozen=True, eq=False)
class PrincipalComponents:
    """The principal components of interval-valued curves, as `ifpca` returns them.

    The first index of `mean`, `weights` and `eigenfunctions` is centre, then log-radius.
    """

    mean: Floats  # (2, p)
    weights: Floats  # (2,), inverse integrated variances
    eigenvalues: Floats  # (d,)
    eigenfunctions: Floats  # (2, d, p), orthonormal under the weighted inner product
    scores: Floats  # (N, d)

    def __post_init__(self) -> None:
        freeze_arrays(self)


def ifpca(
    curves: IntervalCurves,
    *,
    smoothing: Smoothing = "fourier",
    n_basis: int = 15,
    component_variance: float = 0.99,
    variance: float = 0.9,
) -> PrincipalComponents:
    """Return the functional principal components of the curves' centre and log-radius together.

    The curves are first smoothed with `n_basis` functions. `component_variance` is the share of
    variance kept of the centre and of the log-radius separately (the paper's M_c and M_r follow
    from it). `variance` is the share kept of both together, which sets the number of components.

    It solves Gamma_w psi = nu psi, for the covariance operator Gamma_w, under the inner product <f,
    g>_w = w_c <f_c, g_c> + w_r <f_r, g_r>. The weights w are the two inverse variances.
    """
    check_curves(curves, 2)
    check_variance_shares(component_variance, variance)
    smoothed = smooth(curves, smoothing, n_basis)
    fit = fit_projection(smoothed, np.ones(curves.n_curves, bool), component_variance, variance)
    inverse_weights = np.divide(1, fit.weights, out=np.zeros(2), where=fit.weights > 0)
    functions = smoothed.basis @ fit.loadings * inverse_weights[:, None, None] * smoothed.unit
    mean = smoothed.values.mean(axis=1, keepdims=True) * smoothed.unit + smoothed.origin
    return PrincipalComponents(
        mean=mean[:, 0] @ smoothed.basis.T,
        weights=fit.weights / smoothed.unit.ravel() ** 2,
        eigenvalues=fit.eigenvalues,
        eigenfunctions=functions.transpose(0, 2, 1),
        scores=(fit.deviations @ fit.loadings).sum(axis=0),
    )


def check_variance_shares(component_variance: float, variance: float) -> None:
    """Raise `DetectorError` unless both shares of variance are above 0 and at most 1."""
    check_between("component_variance", component_variance, 0, 1, include_highest=True)
    check_between("variance", variance, 0, 1, include_highest=True)
