"""Tests whether other detector settings find as many outliers as the ILTFS-FDR paper reports.

The settings are those that the paper leaves open.
"""

import numpy as np

from benchmarks.monte_carlo import Options, cells, error_rates, triple
from benchmarks.real_curves import full_days
from benchmarks.support import in_parallel, print_table
from detector import detect

CHOICES: dict[str, Options] = {
    "Defaults": {},
    "9 Fourier functions": {"n_basis": 9},
    "11 Fourier functions": {"n_basis": 11},
    "21 Fourier functions": {"n_basis": 21},
    "15 B-splines": {"smoothing": "bspline"},
    "d at 80% of variance": {"variance": 0.8},
    "d at 95% of variance": {"variance": 0.95},
    "d at 99% of variance": {"variance": 0.99},
    "h = 0.75 N": {"subset_size": 75},
    "11 functions, d at 99%": {"n_basis": 11, "variance": 0.99},
    "15 B-splines, d at 99%": {"smoothing": "bspline", "variance": 0.99},
}
CLEAR_DAYS = (
    "2024-05-01",
    "2024-08-05",
    "2024-12-18",
    "2025-04-07",
    "2025-04-08",
    "2025-04-09",
    "2025-10-10",
)


def main() -> None:
    real = in_parallel(_on_real_bars, [(options,) for options in CHOICES.values()])
    rates = error_rates(cells(brownian_steps="scaled"), list(CHOICES.values())).mean(axis=(0, 1))
    print_table(
        [
            "Choice",
            "TPR / FPR / FDR",
            "SPY days abnormal",
            "TQQQ days abnormal",
            "Clear SPY days found",
        ],
        (
            [name, triple(rate), *real_cells]
            for name, rate, real_cells in zip(CHOICES, rates, real, strict=True)
        ),
    )


def _on_real_bars(options: Options) -> list[str]:
    """Run the detector with these options on real bars, and return three table cells.

    They are the shares of SPY's and of TQQQ's days that are flagged, and how many of SPY's plainly
    abnormal days (`CLEAR_DAYS`) are.
    """
    flagged = {}
    for symbol in ("SPY", "TQQQ"):
        days = full_days(symbol)
        flagged[symbol] = {}
        for last in range(39, len(days.dates)):
            window = days.take(range(max(0, last - 119), last + 1))
            window_options = dict(options)
            if "subset_size" in window_options:  # given for N = 100
                window_options["subset_size"] = (
                    window_options["subset_size"] * len(window.dates) // 100
                )
            flagged[symbol][str(days.dates[last])] = detect(
                window.intervals(), **window_options
            ).outliers[-1]
    shares = [f"{np.mean(list(flag_by_day.values())):.1%}" for flag_by_day in flagged.values()]
    return [*shares, f"{sum(flagged['SPY'][day] for day in CLEAR_DAYS)} of {len(CLEAR_DAYS)}"]
