"""Plants made-up short events in ordinary real days, and counts how many each method finds.

Each method's threshold is set so that it flags 5% of the untouched days.
"""

from collections.abc import Callable, Sequence

import numpy as np

from app.scans.curves import DayCurves
from benchmarks.real_curves import full_days
from benchmarks.support import in_parallel, print_table
from detector.checks import Floats

EVENTS = ("none", "flash", "step", "burst")
WINDOW, FLAG_RATE, DAYS = 120, 0.05, 400
Statistics = Callable[[Floats, Floats], list[Floats]]  # from centres and radii; one per method


def compare(symbols: Sequence[str], methods: Sequence[str], statistics: Statistics) -> None:
    """Print the share of planted events that each method finds in each symbol's real days.

    `statistics` scores every day of a window, once for each of `methods`.
    """
    columns = []
    for symbol in symbols:
        days = full_days(symbol)
        ends = np.unique(np.linspace(WINDOW - 1, len(days.dates) - 1, DAYS).astype(int))
        windows = [(days.take(range(end - WINDOW + 1, end + 1)), end, statistics) for end in ends]
        scores = np.array(in_parallel(_score_window, windows))  # (day, event, method)
        threshold = np.quantile(scores[:, 0], 1 - FLAG_RATE, axis=0)
        ordinary = scores[:, 0] <= threshold  # or a day flagged anyway would count as a find
        shares_found = (scores[:, 1:] > threshold).mean(axis=0, where=ordinary[:, None])
        columns += [
            (f"{symbol} {name}", shares)
            for name, shares in zip(EVENTS[1:], shares_found, strict=True)
        ]
        print(f"{symbol}: {len(ends)} days.")
    print_table(
        ["Share found", *(name for name, _ in columns)],
        (
            [method, *(f"{shares[k]:.3f}" for _, shares in columns)]
            for k, method in enumerate(methods)
        ),
    )


def _score_window(window: DayCurves, seed: int, statistics: Statistics) -> list[list[float]]:
    """Plant each kind of event in a window's last day, and return its rank by each method."""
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
        scores.append([_rank(method_scores) for method_scores in statistics(center, radius)])
    return scores


def _rank(statistics: Floats) -> float:
    """Return the rank of the last day's score among the other days of its window.

    The rank is interpolated, so that a threshold can flag exactly 5% of days.
    """
    others = np.sort(statistics[:-1])
    return float(np.interp(statistics[-1], others, np.arange(len(others))))
