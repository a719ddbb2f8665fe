"""Whether other choices, where the paper is silent, close the gap to its power."""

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
            [name, triple(rate), *found]
            for name, rate, found in zip(CHOICES, rates, real, strict=True)
        ),
    )


def _on_real_bars(options: Options) -> list[str]:
    flagged = {}
    for symbol in ("SPY", "TQQQ"):
        days = full_days(symbol)
        flagged[symbol] = {}
        for last in range(39, len(days.dates)):
            window = days.take(range(max(0, last - 119), last + 1))
            own = dict(options)
            if "subset_size" in own:  # given for N = 100
                own["subset_size"] = own["subset_size"] * len(window.dates) // 100
            flagged[symbol][str(days.dates[last])] = detect(window.intervals(), **own).outliers[-1]
    shares = [f"{np.mean(list(found.values())):.1%}" for found in flagged.values()]
    return [*shares, f"{sum(flagged['SPY'][day] for day in CLEAR_DAYS)} of {len(CLEAR_DAYS)}"]
