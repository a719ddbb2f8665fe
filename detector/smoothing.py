"""Smooths curves by least squares, and returns them as coordinates in an orthonormal basis.

The inner product is the mean over the grid (the midpoint rule on [0, 1]). The basis is
orthonormal under it, so all later steps can work on a few coefficients instead of p points.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, get_args

import numpy as np

from detector.checks import Floats, check_choice, check_integer
from detector.curves import IntervalCurves
from detector.scale import standardize

Smoothing = Literal["fourier", "bspline", "none"]


@dataclass(frozen=True, eq=False)
class Coefficients:
    """N smoothed curves, each held as the weights of K basis functions, centred and scaled.

    Component j (0 for the centre, 1 for the log-radius) is restored at the curves' points by
    (values[j] * unit[j] + origin[j]) @ basis.T.
    """

    values: Floats  # (2, N, K): centre, then log-radius
    origin: Floats  # (2, 1, K)
    unit: Floats  # (2, 1, 1)
    basis: Floats  # (p, K)

    @property
    def stacked(self) -> Floats:
        """Return the centre's and the log-radius's coefficients side by side, as (N, 2K)."""
        return np.concatenate(tuple(self.values), axis=1)


def smooth(curves: IntervalCurves, smoothing: Smoothing, n_basis: int) -> Coefficients:
    """Project the curves onto `n_basis` smooth functions, and return standardised coefficients."""
    check_choice("smoothing", smoothing, get_args(Smoothing))
    check_integer("n_basis", n_basis, 4 if smoothing == "bspline" else 1)
    basis = orthonormal_basis(smoothing, n_basis, curves.n_points)
    raw = np.array([curves.center @ basis, curves.log_radius @ basis]) / curves.n_points
    return Coefficients(*standardize(raw), basis)


@lru_cache(maxsize=32)
def orthonormal_basis(smoothing: Smoothing, n_basis: int, n_points: int) -> Floats:
    """Return `n_basis` orthonormal functions on a grid of `n_points`, as a matrix's columns.

    Without smoothing, or if `n_basis` is at least `n_points`, there is one function for each point.
    """
    grid = (np.arange(n_points) + 0.5) / n_points
    if smoothing == "none" or n_basis >= n_points:
        basis: Floats = np.eye(n_points) * np.sqrt(n_points)
    else:
        design = _fourier(grid, n_basis) if smoothing == "fourier" else _bsplines(grid, n_basis)
        # The nearest orthonormal matrix: it keeps sines as sines and splines local.
        left, _, right = np.linalg.svd(design, full_matrices=False)
        basis = left @ right * np.sqrt(n_points)
    basis.flags.writeable = False
    return basis


def _fourier(grid: Floats, n_basis: int) -> Floats:
    order = np.arange(n_basis)
    angle = 2 * np.pi * np.outer(grid, (order + 1) // 2)
    return np.where(order % 2 == 1, np.sin(angle), np.cos(angle))


def _bsplines(grid: Floats, n_basis: int) -> Floats:
    from scipy.interpolate import BSpline  # slow to import, and not the default

    knots = np.concatenate([np.zeros(3), np.linspace(0, 1, n_basis - 2), np.ones(3)])
    return np.asarray(BSpline.design_matrix(grid, knots, 3).toarray(), dtype=np.float64)
