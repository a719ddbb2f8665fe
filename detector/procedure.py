"""Runs the whole outlier test: finds a core of typical curves, and flags those far from it.

This is ILTFS-FDR, Algorithm 3 of the paper by Xu, Tian and Qin.
"""

from dataclasses import dataclass

import numpy as np

from detector.checks import Floats, Mask, check_between, check_integer, freeze_arrays
from detector.concentration import seeded_starts
from detector.curves import IntervalCurves, check_curves
from detector.fdr import benjamini_hochberg, tail_shares
from detector.ifpca import Projection, check_variance_shares, fit_projection
from detector.iltfs import iltfs_subset
from detector.imdp import imdp_subset
from detector.scale import median, sn_scale
from detector.smoothing import Smoothing, smooth

FEWEST_CURVES = 5


@dataclass(frozen=True, eq=False)
class Detection:
    """The outliers, p-values and distances that `detect` found, with an entry for each curve."""

    outliers: Mask
    p_values: Floats
    distances: Floats
    reference: Mask  # H1, the refined subset
    clean_subset: Mask  # H0, the ILTFS subset
    rarity: Floats  # share of curves at least as distant, the curve itself included
    center_shares: Floats  # part of the distance due to the centre; the rest is the radius
    cutoff: float  # the largest distance that is not an outlier's
    n_components: int

    def __post_init__(self) -> None:
        freeze_arrays(self)


def detect(
    curves: IntervalCurves,
    *,
    gamma: float = 2.0,
    q: float = 0.05,
    seed: int = 0,
    smoothing: Smoothing = "fourier",
    n_basis: int = 15,
    component_variance: float = 0.99,
    variance: float = 0.9,
    subset_size: int | None = None,
    n_starts: int = 100,
    epsilon: float = 1e-12,
) -> Detection:
    """Find the curves that lie far from the typical ones, and give each a distance and a p-value.

    This is the ILTFS-FDR method of Xu, Tian and Qin. It finds H0, the `subset_size` curves (by
    default N // 2 + 1) that cluster most tightly, from `n_starts` random starts. D is a curve's
    squared distance from them in principal component scores, and Z = log(D + epsilon). `ifpca`
    explains the arguments for smoothing and variance.

    The reference set is H1 = H0 + {i: Z_i <= median(Z) + gamma Sn(Z)}, where Sn is a robust
    standard deviation. After a refit on H1, p_i = #{j in H1: Z_j >= Z_i} / |H1|. The
    Benjamini-Hochberg rule at level `q` then picks the outliers.

    A curve beyond all of H1 has p = 0 and is rejected at any `q`, so the rule does not control
    the false discovery rate. `gamma` is what sets its sensitivity.

    >>> center, log_radius = np.random.default_rng(0).normal(size=(2, 60, 48))
    >>> center[7] += 3
    >>> int(detect(IntervalCurves(center, log_radius)).distances.argmax())
    7
    """
    check_curves(curves, FEWEST_CURVES)
    count = curves.n_curves
    size = count // 2 + 1 if subset_size is None else subset_size
    check_integer("subset_size", size, 2, count)
    check_integer("n_starts", n_starts, 1)
    check_integer("seed", seed, 0)
    check_between("gamma", gamma, 0, np.inf)
    check_between("q", q, 0, 1)
    check_between("epsilon", epsilon, 0, np.inf)
    check_variance_shares(component_variance, variance)
    coefficients = smooth(curves, smoothing, n_basis)
    imdp_starts, iltfs_starts = seeded_starts(count, n_starts, seed)

    def fit(subset: Mask) -> Projection:
        return fit_projection(coefficients, subset, component_variance, variance)

    initial = imdp_subset(coefficients.stacked, size, imdp_starts)
    clean = iltfs_subset(fit(initial).scores(), size, iltfs_starts)
    _, logs = _distances(fit(clean).scores(), epsilon)
    reference = clean | (logs <= median(logs) + gamma * sn_scale(logs))

    final = fit(reference)
    center_part, radius_part = final.score_parts()
    scores = center_part + radius_part
    distances, logs = _distances(scores, epsilon)
    p_values = tail_shares(logs, logs[reference])
    outliers = benjamini_hochberg(p_values, q)
    # D = s.(s_c + s_r) splits into s.s_c and s.s_r, which share the cross term equally.
    from_center = np.einsum("nd,nd->n", scores, center_part)
    return Detection(
        outliers=outliers,
        p_values=p_values,
        distances=distances,
        reference=reference,
        clean_subset=clean,
        rarity=tail_shares(logs, logs),
        center_shares=(from_center / (distances + epsilon)).clip(0, 1),
        cutoff=float(distances[~outliers].max()),
        n_components=len(final.eigenvalues),
    )


def _distances(scores: Floats, epsilon: float) -> tuple[Floats, Floats]:
    """Return each curve's sum of squared `scores`, D, and log(D + `epsilon`)."""
    distances = np.einsum("nd,nd->n", scores, scores)
    # Rounded, so that equal curves tie however the matrix products were blocked.
    return distances, np.log(distances + epsilon).round(9)
