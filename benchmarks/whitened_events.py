"""Compares `rank_segments` with a whitened variant, on short events planted in real days."""

import numpy as np

from benchmarks.planted import compare
from detector import IntervalCurves, rank_segments
from detector.checks import Floats
from detector.matched import boxes_and_steps, matched_values
from detector.segments import _at_one_volatility


def main() -> None:
    compare(("SPY", "TQQQ", "SOXL", "SSEC"), ("`rank_segments`", "Whitened"), _statistics)


def _statistics(center: Floats, radius: Floats) -> list[Floats]:
    """Return every day's outlier score by `rank_segments`, and by the whitened variant."""
    curves = IntervalCurves(center, np.log(radius))
    return [rank_segments(curves).statistics, _whitened(curves)]


def _whitened(curves: IntervalCurves) -> Floats:
    """Score each day as `rank_segments` does, but with whitened matched filters.

    Box and step templates take the place of the contrasts that `rank_segments` uses.
    """
    templates = boxes_and_steps(curves.n_points)
    all_curves = np.ones(curves.n_curves, bool)
    shares = matched_values(_at_one_volatility(curves), all_curves, templates) ** 2
    shares /= shares.sum(axis=2, keepdims=True)
    is_step = np.arange(len(templates.start)) >= len(templates.start) - curves.n_points
    lengths = np.where(is_step, 0, templates.stop - templates.start)
    families = np.unique(lengths[lengths <= curves.n_points // 6])
    largest = np.concatenate([shares[:, lengths == length].max(axis=1) for length in families])
    peaks = np.log(largest / np.maximum(1 - 1 / curves.n_curves - largest, 1e-12))
    return ((peaks - peaks.mean(axis=1, keepdims=True)) / peaks.std(axis=1, keepdims=True)).max(0)
