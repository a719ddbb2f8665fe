"""Tests the segment scan on the ILTFS-FDR paper's outliers, under other kinds of noise."""

from dataclasses import replace
from functools import cache

import numpy as np

from benchmarks.support import in_parallel, print_table
from detector import IntervalCurves, scan_segments, simulate
from detector.checks import Floats
from detector.simulation import Sample

POINTS, REPLICATIONS = 200, 200
TIME = np.linspace(0, 1, POINTS)
NOISES = (
    "Smooth, long waves",
    "Smooth, short waves",
    "U-shaped variance",
    "A spike in variance",
    "MA",
)


def main() -> None:
    designs = [(noise, count) for noise in NOISES for count in (100, 40)]
    rates = in_parallel(_rates, [(*design, share) for design in designs for share in (0, 0.1)])
    print_table(
        ["Noise", "Curves", "Clean samples with a discovery", "TPR, 10% outliers", "FDR"],
        (
            [*design, f"{clean[2]:.3f}", f"{mixed[0]:.3f}", f"{mixed[2]:.3f}"]
            for design, clean, mixed in zip(designs, rates[::2], rates[1::2], strict=True)
        ),
    )


def _rates(noise: str, count: int, share: float) -> list[float]:
    """Return the segment scan's mean true positive, false positive and false discovery rates."""
    samples = (sample_with(noise, count, share, seed) for seed in range(REPLICATIONS))
    return list(
        np.mean(
            [sample.error_rates(scan_segments(sample.curves).outliers) for sample in samples], 0
        )
    )


def sample_with(noise: str, count: int, share: float, seed: int) -> Sample:
    """Simulate `count` curves with the named kind of noise, of which `share` are outliers."""
    design = {"process": "MA", "n_curves": count, "n_points": POINTS, "seed": seed}
    mixed, clean = simulate(**design, contamination=share), simulate(**design, contamination=0)
    background = np.stack([clean.curves.center, clean.curves.log_radius])
    outliers = np.stack([mixed.curves.center, mixed.curves.log_radius]) - background
    if noise.startswith("Smooth"):
        shocks = np.random.default_rng([seed, 1]).normal(size=background.shape)
        background = shocks @ _smoothing(0.3 if "long" in noise else 0.03)
    elif noise.startswith("U-shaped"):
        background *= 0.5 + 8 * (TIME - 0.5) ** 2
    elif "spike" in noise:
        background *= 1 + 2 * (np.abs(TIME - 0.7) < 0.01)
    return replace(mixed, curves=IntervalCurves(*(background + outliers)))


@cache
def _smoothing(length: float) -> Floats:
    """Return a matrix that turns white noise into smooth noise with this correlation length.

    The smooth noise is a Gaussian process with a squared-exponential covariance.
    """
    variances, axes = np.linalg.eigh(np.exp(-(((TIME[:, None] - TIME) / length) ** 2) / 2))
    return (axes * np.sqrt(variances.clip(0))).T
