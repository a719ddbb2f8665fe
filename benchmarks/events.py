"""Made-up short events added to ordinary real days, with every method flagging 5% untouched."""

import numpy as np
from skfda import FDataGrid
from skfda.exploratory.outliers import directional_outlyingness_stats
from sklearn.covariance import MinCovDet
from sklearn.ensemble import IsolationForest

from app.scans.curves import DayCurves
from benchmarks.real_curves import full_days
from benchmarks.support import in_parallel, print_table
from detector import IntervalCurves, detect, rank_segments
from detector.checks import Floats

EVENTS = ("none", "flash", "step", "burst")
METHODS = (
    "Segment scan",
    "ILTFS distance",
    "Day's range",
    "scikit-fda magnitude-shape",
    "Isolation forest",
)
WINDOW, FLAG_RATE, DAYS = 120, 0.05, 400


def main() -> None:
    columns = []
    for symbol in ("SPY", "TQQQ"):
        days = full_days(symbol)
        ends = np.unique(np.linspace(WINDOW - 1, len(days.dates) - 1, DAYS).astype(int))
        windows = [(days.take(range(end - WINDOW + 1, end + 1)), end) for end in ends]
        scores = np.array(in_parallel(_score_window, windows))  # (day, event, method)
        threshold = np.quantile(scores[:, 0], 1 - FLAG_RATE, axis=0)
        ordinary = scores[:, 0] <= threshold  # or a day flagged anyway would count as a find
        found = (scores[:, 1:] > threshold).mean(axis=0, where=ordinary[:, None])
        columns += [
            (f"{symbol} {name}", shares) for name, shares in zip(EVENTS[1:], found, strict=True)
        ]
        print(f"{symbol}: {len(ends)} days.")
    print_table(
        ["Share found", *(name for name, _ in columns)],
        (
            [method, *(f"{shares[k]:.3f}" for _, shares in columns)]
            for k, method in enumerate(METHODS)
        ),
    )


def _score_window(window: DayCurves, seed: int) -> list[list[float]]:
    rng = np.random.default_rng(seed)
    size = 1.5 * 1.4826 * np.median(np.abs(window.closes[:, -1] - 1))
    scores = []
    for event in EVENTS:
        center, radius = window.center.copy(), window.radius.copy()
        bar = rng.integers(1, center.shape[1] - 6)
        if event == "flash":
            center[-1, bar : bar + 4] -= size * np.array([0.5, 1, 0.7, 0.3])
            radius[-1, bar : bar + 4] += size / 4
        elif event == "step":
            center[-1, bar:] -= size
            radius[-1, bar] += size / 2
        elif event == "burst":
            radius[-1, bar : bar + 6] *= 4
        scores.append([_rank(statistics) for statistics in _statistics(center, radius)])
    return scores


def _statistics(center: Floats, radius: Floats) -> list[Floats]:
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


def _rank(statistics: Floats) -> float:
    """The last day's rank in its window, made continuous so that exactly 5% can be flagged."""
    others = np.sort(statistics[:-1])
    return float(np.interp(statistics[-1], others, np.arange(len(others))))
