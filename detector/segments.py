"""The segment scan: short events that a smooth projection misses, and where they are."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from detector.checks import Floats, Indices, Mask, check_between, freeze_arrays
from detector.concentration import nearest
from detector.contrasts import BUMP, CENTER, LEVEL, LOG_RADIUS, STEP, Contrasts, contrasts
from detector.curves import IntervalCurves, check_curves
from detector.fdr import benjamini_hochberg, tail_shares
from detector.procedure import FEWEST_CURVES
from detector.scale import median, standardize

_SCALE_FLOOR = 1e-6  # components have a typical size of 1
_REFERENCE_LEVEL = 0.5  # suspects leave the reference early, or they would mask each other
_MOST_REFITS = 10
_GENERAL_SHAPES = tuple(product((CENTER, LOG_RADIUS), (LEVEL, STEP)))
# A price's level is a random walk's drift, and a step in its ranges is the daily cycle's.
_PRICE_SHAPES = ((CENTER, STEP), (CENTER, BUMP), (LOG_RADIUS, LEVEL), (LOG_RADIUS, BUMP))


@dataclass(frozen=True, eq=False)
class SegmentRanking:
    """Each curve's most extreme segment. Every array has one entry per curve."""

    statistics: Floats
    rarity: Floats  # share of curves with a statistic at least as large, itself included
    component: Indices  # 0 for the centre, 1 for the log-radius
    start: Indices  # the segment is the grid points start:stop
    stop: Indices

    def __post_init__(self) -> None:
        freeze_arrays(self)


@dataclass(frozen=True, eq=False)
class SegmentScan(SegmentRanking):
    outliers: Mask
    p_values: Floats
    reference: Mask


def scan_segments(curves: IntervalCurves, *, q: float = 0.05) -> SegmentScan:
    """Test light-tailed curves for a local departure, at false discovery rate `q`.

    A curve's statistic is max_m |t_m| over M segment sums and differences, each studentised on
    the reference curves with that curve left out. Its p-value is min(1, 2 M P(T > max |t|)).
    Prices have heavy tails, which these p-values do not allow for: use `rank_segments` there.

    >>> center, log_radius = np.random.default_rng(0).normal(size=(2, 60, 48))
    >>> center[7, 20:24] += 6
    >>> scan = scan_segments(IntervalCurves(center, log_radius))
    >>> np.flatnonzero(scan.outliers).tolist(), int(scan.start[7]), int(scan.stop[7])
    ([7], 20, 24)
    """
    from scipy.special import stdtr  # slow to import, and the service never needs it

    check_curves(curves, FEWEST_CURVES)
    check_between("q", q, 0, 1)
    design = contrasts(curves.n_points, _GENERAL_SHAPES, curves.n_points)
    values = design.evaluate(standardize(np.stack([curves.center, curves.log_radius]))[0])
    clean = _clean_half(values)
    candidate = clean
    for _ in range(_MOST_REFITS):
        reference = candidate
        squares = _leave_one_out_squares(values, reference)
        statistics = np.sqrt(squares.max(axis=0))
        freedom = reference.sum() - 1 - reference
        p_values = np.minimum(1, 2 * len(values) * stdtr(freedom, -statistics))
        candidate = clean | ~benjamini_hochberg(p_values, max(q, _REFERENCE_LEVEL))
        if (candidate == reference).all():
            break
    return SegmentScan(
        *_ranking(statistics, design, squares.argmax(axis=0)),
        outliers=benjamini_hochberg(p_values, q),
        p_values=p_values,
        reference=reference,
    )


def rank_segments(curves: IntervalCurves) -> SegmentRanking:
    """Rank price curves by their sharpest short event. Decide by `rarity`.

    Each curve's own volatility level, the median excess of its log-radius over the median
    curve, is divided out first. A curve's largest |t| in each family of contrasts is compared,
    in logs, with the other curves' largest, so that the family with the heaviest tails does
    not drown the rest. The statistic is the largest of those standard scores.
    """
    check_curves(curves, FEWEST_CURVES)
    excess = curves.log_radius - median(curves.log_radius, axis=0)
    level = median(excess, axis=1)[:, None]
    (center, _), _, _ = standardize(np.stack([curves.center, excess]))
    calmed = np.stack([center * np.exp(-np.clip(level, -50, 50)), (excess - level).round(10)])
    design = contrasts(curves.n_points, _PRICE_SHAPES, max(1, curves.n_points // 6))
    # With all other curves as the reference, t^2 rises with a curve's share of the sum of squares.
    shares = design.evaluate(calmed - calmed.mean(axis=1, keepdims=True))
    shares *= shares
    shares *= 1 / (shares.sum(axis=1, keepdims=True) + _SCALE_FLOOR**2)
    families = np.split(shares, design.family_starts[1:])
    largest = np.stack([family.max(axis=0) for family in families]) + _SCALE_FLOOR**2
    peaks = np.log(largest / np.maximum(1 - 1 / curves.n_curves - largest, _SCALE_FLOOR**2))
    spread = np.maximum(peaks.std(axis=1, keepdims=True), _SCALE_FLOOR)
    standard = (peaks - peaks.mean(axis=1, keepdims=True)) / spread
    winners = standard.argmax(axis=0)
    strongest = design.family_starts[winners]
    for family in set(winners.tolist()):
        strongest[winners == family] += families[family][:, winners == family].argmax(axis=0)
    return SegmentRanking(*_ranking(standard.max(axis=0), design, strongest))


def _ranking(
    statistics: Floats, design: Contrasts, strongest: Indices
) -> tuple[Floats, Floats, Indices, Indices, Indices]:
    tied = statistics.round(7)
    return (
        statistics,
        tail_shares(tied, tied),
        design.component[strongest],
        design.start[strongest],
        design.stop[strongest],
    )


def _clean_half(values: Floats) -> Mask:
    """The calmest half by median and MAD, improved by two concentration steps."""
    size = values.shape[1] // 2 + 1
    deviations = np.abs(values - median(values)[:, None])
    # On tick data the MAD is often 0.
    scale = np.maximum(median(deviations), 0.1 * deviations.mean(axis=1) + _SCALE_FLOOR)
    half: Mask = nearest((deviations / scale[:, None]).max(axis=0)[None], size)[0]
    for _ in range(2):
        half = nearest(_leave_one_out_squares(values, half).max(axis=0)[None], size)[0]
    return half


def _leave_one_out_squares(values: Floats, reference: Mask) -> Floats:
    """(M, N) squared t statistics of each curve against the reference curves other than itself."""
    count = int(reference.sum())
    weights = reference.astype(np.float64)
    squares = values - (values @ weights / count)[:, None]
    squares *= squares
    # Taking a member out lowers the sum of squares by n / (n - 1) times its squared deviation.
    remaining = squares * (-weights * count / (count - 1))
    remaining += (squares @ weights)[:, None]
    np.maximum(remaining, _SCALE_FLOOR**2, out=remaining)
    squares /= remaining
    squares *= np.where(reference, (count - 2) / (count - 1), (count - 1) / (count + 1)) * count
    return squares
