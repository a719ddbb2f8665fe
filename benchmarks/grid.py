"""Reruns and plots the simulations behind figures 1 and 2 of the ILTFS-FDR paper."""

import numpy as np
from matplotlib.figure import Figure

from benchmarks.monte_carlo import CONTAMINATIONS, cells, error_rates, triple
from benchmarks.support import OUTPUT, print_table
from detector.checks import Floats

SIZES = (100, 200, 500)


def main() -> None:
    rows = []
    for points in (300, 500):
        designs = [
            cell
            for size in SIZES
            for cell in cells(n_curves=size, n_points=points, brownian_steps="scaled")
        ]
        # (N, contamination, process, case, rate)
        rates = error_rates(designs, [{}]).mean(axis=(1, 2)).reshape(len(SIZES), -1, 3, 2, 3)
        _plot(rates, points)
        rows.append([f"p = {points}", *map(triple, rates.mean(axis=(1, 2, 3)))])
    print_table(["TPR / FPR / FDR", *(f"N = {size}" for size in SIZES)], rows)


def _plot(rates: Floats, points: int) -> None:
    """Save a chart of error rates against the share of outliers, for one length of curve."""
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    axes = figure.subplots(3, 3, sharex=True, sharey="row")
    for (rate, process), panel in np.ndenumerate(axes):
        for size, case in np.ndindex(len(SIZES), 2):
            style = {"color": f"C{size}", "marker": "os^"[size], "linestyle": ("-", "--")[case]}
            label = f"N = {SIZES[size]}, case {'I' * (case + 1)}"
            panel.plot(CONTAMINATIONS, rates[size, :, process, case, rate], label=label, **style)
        panel.set(xticks=CONTAMINATIONS, title=("BM", "AR", "MA")[process] if rate == 0 else "")
        panel.set_ylabel(("TPR", "FPR", "FDR")[rate] if process == 0 else "")
        panel.tick_params(labelsize=8)
    axes[2, 1].set_xlabel("Share of outliers")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.suptitle(f"ILTFS-FDR at gamma = 2 and p = {points}")
    OUTPUT.mkdir(exist_ok=True)
    figure.savefig(OUTPUT / f"grid-p{points}.png", dpi=90)
