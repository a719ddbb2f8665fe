"""Times `detect` against scikit-fda's outlier detector, on 120-day windows of SPY.

scikit-fda is given only the bars' midpoints.
"""

from functools import partial

import numpy as np
from skfda import FDataGrid
from skfda.exploratory.outliers import MSPlotOutlierDetector

from benchmarks.real_curves import full_days
from benchmarks.support import print_table, seconds
from detector import detect


def main() -> None:
    days = full_days("SPY")
    times = []
    for first in range(0, len(days.dates) - 120, 15):
        curves = days.take(range(first, first + 120)).intervals()
        calls = [
            partial(detect, curves),
            partial(MSPlotOutlierDetector().fit_predict, FDataGrid(curves.center)),
        ]
        times.append([np.median([seconds(call) for _ in range(7)]) for call in calls])
    ours, theirs = np.median(times, axis=0) * 1000
    print_table(
        ["Windows", "detect", "MSPlotOutlierDetector", "Ratio"],
        [[len(times), f"{ours:.2f} ms", f"{theirs:.1f} ms", f"{theirs / ours:.1f}"]],
    )
