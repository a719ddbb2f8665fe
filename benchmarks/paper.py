"""Reruns table 1 of the ILTFS-FDR paper, and prints our error rates beside the paper's."""

from benchmarks.monte_carlo import cells, error_rates, triple
from benchmarks.support import print_table

REPORTED_MEANS = [(0.963, 0.056, 0.433), (0.938, 0.004, 0.078), (0.856, 0.000, 0.003)]
# fmt: off
REPORTED_AT_GAMMA_2 = [
    (0.965, 0.006, 0.187), (0.878, 0.007, 0.219), (0.99, 0.006, 0.196),
    (0.975, 0.007, 0.207), (0.97, 0.005, 0.17), (0.953, 0.006, 0.207),
    (0.965, 0.005, 0.09), (0.866, 0.005, 0.095), (0.984, 0.005, 0.093),
    (0.965, 0.004, 0.079), (0.974, 0.006, 0.104), (0.936, 0.004, 0.085),
    (0.945, 0.002, 0.016), (0.832, 0.002, 0.016), (0.985, 0.002, 0.013),
    (0.957, 0.002, 0.016), (0.969, 0.002, 0.016), (0.915, 0.002, 0.015),
    (0.883, 0.002, 0.008), (0.764, 0.0, 0.001), (0.99, 0.005, 0.02),
    (0.966, 0.003, 0.012), (0.97, 0.003, 0.012), (0.913, 0.002, 0.007),
]
# fmt: on


def main() -> None:
    methods = [{"gamma": gamma} for gamma in (1, 2, 3)]
    scaled, printed = (
        error_rates(cells(brownian_steps=steps), methods).mean(axis=1)
        for steps in ("scaled", "printed")
    )
    is_brownian = [cell["process"] == "BM" for cell in cells()]
    means = {
        "Paper": REPORTED_MEANS,
        "Ours, Brownian steps scaled": scaled.mean(axis=0),
        "Ours, Brownian steps as printed": printed.mean(axis=0),
        "The printed Brownian cells alone": printed[is_brownian].mean(axis=0),
    }
    print_table(
        ["TPR / FPR / FDR", "gamma = 1", "gamma = 2", "gamma = 3"],
        ([name, *map(triple, rates)] for name, rates in means.items()),
    )
    print_table(
        [
            "Outliers",
            "Process",
            "Case",
            "Paper, gamma = 2",
            "Ours, gamma = 2",
            "Ours, 1",
            "Ours, 3",
        ],
        (
            [
                f"{cell['contamination']:.0%}",
                cell["process"],
                cell["case"],
                *map(triple, [theirs, *ours[[1, 0, 2]]]),
            ]
            for cell, theirs, ours in zip(cells(), REPORTED_AT_GAMMA_2, scaled, strict=True)
        ),
    )
