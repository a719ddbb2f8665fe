"""Measures the segment scan's error rates on the ILTFS-FDR paper's simulation, at q = 0.05.

The simulation is run as the paper prints it, without scaling down its Brownian noise.
"""

import numpy as np

from benchmarks.monte_carlo import CONTAMINATIONS, REPLICATIONS, cells, error_rates
from benchmarks.support import print_table


def main() -> None:
    shares = (0, *CONTAMINATIONS)
    rates = error_rates(cells(shares), [None])[:, :, 0].reshape(len(shares), 6, REPLICATIONS, 3)
    power, false = rates[..., 0].mean(axis=2), rates[..., 2].mean(axis=2)
    error = rates[..., 2].std(axis=2, ddof=1) / np.sqrt(REPLICATIONS)
    print_table(
        ["TPR / FDR", *(f"{cell['process']} {cell['case']}" for cell in cells([0]))],
        (
            [
                f"{share:.0%} outliers",
                *(f"{t:.2f} / {f:.3f}".replace("nan", "-") for t, f in zip(ts, fs, strict=True)),
            ]
            for share, ts, fs in zip(shares, power, false, strict=True)
        ),
    )
    worst = np.unravel_index(false.argmax(), false.shape)
    print(
        f"\nMean TPR {power[1:].mean():.3f}, lowest cell {power[1:].min():.3f}. Mean FDR "
        f"{false.mean():.3f}, highest cell {false[worst]:.3f} (standard error {error[worst]:.3f})."
    )
