"""Finds and locates short events in curves, which a test on smoothed curves would miss."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from detector.checks import Floats, Indices, Mask, check_between, freeze_arrays
from detector.concentration import nearest
from detector.contrasts import BUMP, CENTER, LEVEL, LOG_RADIUS, STEP, contrasts
from detector.curves import IntervalCurves, check_curves
from detector.fdr import benjamini_hochberg, tail_shares
from detector.procedure import FEWEST_CURVES
from detector.scale import median, standardize

_SCALE_FLOOR = 1e-6  # components have a typical size of 1
_REFERENCE_LEVEL = 0.5  # suspects leave the reference early, or they would mask each other
_MAD_TO_SD = 1.4826
_MOST_REFITS = 10
# Two shapes are left out as ordinary: a shifted price level, which any random walk shows, and a
# step in the ranges, which the daily cycle of volatility causes.
_PRICE_SHAPES = ((CENTER, STEP), (CENTER, BUMP), (LOG_RADIUS, LEVEL), (LOG_RADIUS, BUMP))


@dataclass(frozen=True, eq=False)
class SegmentRanking:
    """The most extreme segment of each curve, and its rank. Every array has one entry per curve."""

    statistics: Floats
    rarity: Floats  # share of curves with a statistic at least as large, itself included
    component: Indices  # 0 for the centre, 1 for the log-radius
    start: Indices  # the segment is the grid points start:stop
    stop: Indices

    def __post_init__(self) -> None:
        freeze_arrays(self)


@dataclass(frozen=True, eq=False)
class SegmentScan(SegmentRanking):
    """The most extreme segment of each curve, with p-values and the curves found to be outliers."""

    outliers: Mask
    p_values: Floats
    reference: Mask


def scan_segments(curves: IntervalCurves, *, q: float = 0.05) -> SegmentScan:
    """Find the curves that shift away from the rest on some stretch, at false discovery rate `q`.

    The noise must be close to normal. Prices have heavy tails, which these p-values do not allow
    for: use `rank_segments` there.

    Serial correlation is filtered out, and stretches of many lengths and positions are tested, in
    centre and log-radius at once. A curve's p-value is min(1, min_m p_m / w_m) over the stretches
    m, whose weights w sum to 1. Its statistic is -log of min_m p_m / w_m.

    >>> center, log_radius = np.random.default_rng(0).normal(size=(2, 60, 48))
    >>> center[7, 20:24] += 6
    >>> scan = scan_segments(IntervalCurves(center, log_radius))
    >>> np.flatnonzero(scan.outliers).tolist(), int(scan.start[7]), int(scan.stop[7])
    ([7], 20, 24)
    """
    from detector.matched import boxes_and_steps, log_tails, matched_values  # SciPy is slow to load

    check_curves(curves, FEWEST_CURVES)
    check_between("q", q, 0, 1)
    components = standardize(np.stack([curves.center, curves.log_radius])).values
    templates = boxes_and_steps(curves.n_points)
    log_shares = np.log(templates.shares)[:, None]
    values = matched_values(components, np.ones(curves.n_curves, bool), templates)
    candidate = _mildest_half((log_shares + _robust_squares(values) / 2).max(axis=0))
    for _ in range(_MOST_REFITS):
        reference = candidate
        values = matched_values(components, reference, templates)
        evidence = log_shares - log_tails(values, reference, templates.shares)
        statistics = evidence.max(axis=0)
        p_values = np.exp(-np.maximum(statistics, 0))
        suspects = benjamini_hochberg(p_values, max(q, _REFERENCE_LEVEL))
        candidate = _mildest_half(statistics) | ~suspects
        if (candidate == reference).all():
            break
    strongest = evidence.argmax(axis=0)
    return SegmentScan(
        statistics=statistics,
        rarity=_rarity(statistics),
        component=np.abs(values[:, strongest, np.arange(curves.n_curves)]).argmax(axis=0),
        start=templates.start[strongest],
        stop=templates.stop[strongest],
        outliers=benjamini_hochberg(p_values, q),
        p_values=p_values,
        reference=reference,
    )


def rank_segments(curves: IntervalCurves) -> SegmentRanking:
    """Find each price curve's sharpest short event, such as a spike, and rank the curves by it.

    The result has no p-values. Use its `rarity`: the share of curves with an event as extreme.

    Each curve's own volatility level, the median excess of its log-radius over the median curve, is
    divided out first. For each shape and length of event, the log of a curve's largest |t|
    statistic is turned into a z-score among all curves, so that the shape with the heaviest tails
    does not drown the rest. A curve's statistic is the largest of those z-scores.
    """
    check_curves(curves, FEWEST_CURVES)
    design = contrasts(curves.n_points, _PRICE_SHAPES, max(1, curves.n_points // 6))
    calmed = _at_one_volatility(curves)
    # With all other curves as the reference, t^2 rises with a curve's share s of a contrast's sum
    # of squares, as s / (1 - 1/N - s). So only each family's largest share need be turned into it.
    shares = design.evaluate(calmed - calmed.mean(axis=1, keepdims=True))
    shares *= shares
    totals = shares @ np.ones(curves.n_curves)  # several times faster than a sum over short rows
    shares *= (1 / (totals + _SCALE_FLOOR**2))[:, None]
    edges = pairwise([*design.family_starts.tolist(), len(shares)])
    largest = np.array([shares[start:stop].max(axis=0) for start, stop in edges]) + _SCALE_FLOOR**2
    peaks = np.log(largest / np.maximum(1 - 1 / curves.n_curves - largest, _SCALE_FLOOR**2))
    spread = np.maximum(peaks.std(axis=1, keepdims=True), _SCALE_FLOOR)
    scores = (peaks - peaks.mean(axis=1, keepdims=True)) / spread  # (families, curves)
    # The place is looked for only in the family that won.
    every_curve, candidates = np.arange(curves.n_curves), design.family_rows[scores.argmax(axis=0)]
    strongest = candidates[every_curve, shares[candidates, every_curve[:, None]].argmax(axis=1)]
    statistics = scores.max(axis=0)
    return SegmentRanking(
        statistics=statistics,
        rarity=_rarity(statistics),
        component=design.component[strongest],
        start=design.start[strongest],
        stop=design.stop[strongest],
    )


def _at_one_volatility(curves: IntervalCurves) -> Floats:
    """Return each curve's deviation from the median curve, with its volatility divided out.

    The result has the shape (2, N, p): centres, then log-radii.
    """
    excess = curves.log_radius - median(curves.log_radius, axis=0)
    level = median(excess, axis=1)[:, None]
    (center,) = standardize(curves.center[None]).values
    # Rounded, or a constant radius would leave rounding errors to be ranked.
    return np.stack([center * np.exp(-np.clip(level, -50, 50)), (excess - level).round(10)])


def _rarity(statistics: Floats) -> Floats:
    """Return, for each curve, the share of curves whose statistic is at least as large."""
    tied = statistics.round(7)  # so that equal curves tie, however their sums were blocked
    return tail_shares(tied, tied)


def _robust_squares(values: Floats) -> Floats:
    """Return each curve's squared robust z-score on each of M tested stretches, as (M, N).

    `values` is (2, M, N), and the squares for centre and log-radius are added. The z-scores use the
    median and the median absolute deviation over curves, so outliers cannot mask each other.
    """
    deviations = values - median(values)[..., None]
    # The filter gives values a variance of 1. The MAD is noisy, and only ever raises that.
    scale = np.maximum(_MAD_TO_SD * median(np.abs(deviations)), 1.0)
    squares: Floats = ((deviations / scale[..., None]) ** 2).sum(axis=0)
    return squares


def _mildest_half(statistics: Floats) -> Mask:
    """Return a mask of the curves with the smallest statistics: just over half of all curves."""
    half: Mask = nearest(statistics[None], len(statistics) // 2 + 1)[0]
    return half
