"""Compares how well the segment scan and other methods find short events planted in real days."""

import numpy as np
from skfda import FDataGrid
from skfda.exploratory.outliers import directional_outlyingness_stats
from sklearn.covariance import MinCovDet
from sklearn.ensemble import IsolationForest

from benchmarks.planted import compare
from detector import IntervalCurves, detect, rank_segments
from detector.checks import Floats

METHODS = (
    "Segment scan",
    "ILTFS distance",
    "Day's range",
    "scikit-fda magnitude-shape",
    "Isolation forest",
)


def main() -> None:
    compare(("SPY", "TQQQ"), METHODS, _statistics)


def _statistics(center: Floats, radius: Floats) -> list[Floats]:
    """Return each method's outlier score for every day of a window, in the order of `METHODS`."""
    curves = IntervalCurves(center, np.log(radius))
    outlyingness = directional_outlyingness_stats(FDataGrid(center))
    points = np.column_stack(
        [
            outlyingness.mean_directional_outlyingness,
            outlyingness.variation_directional_outlyingness,
        ]
    )
    features = np.hstack([center, curves.log_radius])
    return [
        rank_segments(curves).statistics,
        detect(curves).distances,
        (center + radius).max(axis=1) - (center - radius).min(axis=1),
        MinCovDet(random_state=0).fit(points).mahalanobis(points),
        -IsolationForest(random_state=0).fit(features).score_samples(features),
    ]
