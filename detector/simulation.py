"""Simulates curves with planted outliers, as in section 4 of the paper by Xu, Tian and Qin."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np

from detector.checks import (
    DetectorError,
    Floats,
    Mask,
    check_between,
    check_choice,
    check_integer,
    freeze_arrays,
)
from detector.curves import IntervalCurves

Process = Literal["BM", "AR", "MA"]
Case = Literal["I", "II"]
BrownianSteps = Literal["printed", "scaled"]

_BURN_IN = 200


class ErrorRates(NamedTuple):
    """The rates at which a detector found planted outliers and flagged ordinary curves."""

    true_positive_rate: float  # NaN when the sample has no outliers
    false_positive_rate: float
    false_discovery_rate: float


@dataclass(frozen=True, eq=False)
class Sample:
    """A set of simulated curves, with a mask of those that were made outliers."""

    curves: IntervalCurves
    outliers: Mask

    def __post_init__(self) -> None:
        freeze_arrays(self)

    def error_rates(self, flagged: Mask) -> ErrorRates:
        """Compare the curves that a detector `flagged` with the planted outliers."""
        planted = int(self.outliers.sum())
        hits = int((flagged & self.outliers).sum())
        false = int((flagged & ~self.outliers).sum())
        return ErrorRates(
            hits / planted if planted else np.nan,
            false / max(len(flagged) - planted, 1),
            false / max(hits + false, 1),
        )


def simulate(
    *,
    process: Process = "BM",
    case: Case = "I",
    n_curves: int = 100,
    n_points: int = 500,
    contamination: float = 0.1,
    intensity: float = 3.0,
    beta: float = 0.5,
    brownian_steps: BrownianSteps = "printed",
    seed: int = 0,
) -> Sample:
    """Draw random interval-valued curves, and turn a share `contamination` of them into outliers.

    The centre is e_c + beta z and the log-radius is e_r + beta z, where e_c, e_r and z are
    independent noise from `process`: Brownian motion, AR(2) or MA(2). Brownian steps have a
    standard deviation of 0.2 as "printed" in the paper, or 0.2 / sqrt(n_points) when "scaled".

    A shape outlier has part of a sine wave added, and a magnitude outlier is raised on a random
    stretch. An outlier is of the first kind with probability 0.75 in `case` I, and 0.25 in II.
    `intensity` is the size of either change, which section 4 of the paper calls gamma.

    >>> int(simulate(contamination=0.04).outliers.sum())
    4
    """
    check_choice("process", process, get_args(Process))
    check_choice("case", case, get_args(Case))
    check_choice("brownian_steps", brownian_steps, get_args(BrownianSteps))
    check_integer("n_curves", n_curves, 1)
    check_integer("n_points", n_points, 2)
    check_integer("seed", seed, 0)
    check_between("intensity", intensity, 0, np.inf)
    check_between("beta", beta, -np.inf, np.inf)
    if not 0 <= contamination < 1:
        raise DetectorError(f"contamination must be in [0, 1), got {contamination!r}")
    rng = np.random.default_rng(seed)
    center_noise, radius_noise, shared = _noise(process, brownian_steps, n_curves, n_points, rng)
    center, log_radius = center_noise + beta * shared, radius_noise + beta * shared
    time = np.arange(1, n_points + 1) / n_points
    outliers = np.zeros(n_curves, dtype=bool)
    for curve in rng.choice(n_curves, round(contamination * n_curves), replace=False):
        outliers[curve] = True
        if rng.random() < (0.75 if case == "I" else 0.25):
            inside = (time >= 1 / 3) & (time <= 1 / 2)
            center[curve] += intensity * np.sin(2 * np.pi * time) * inside
            log_radius[curve] += np.log(1.5) * inside
        else:
            first, last = np.sort(rng.choice(time, 2, replace=False))
            inside = (time >= first) & (time <= last)
            center[curve] += intensity * time * inside
            log_radius[curve] += 0.2 * intensity * inside
    return Sample(IntervalCurves(center, log_radius), outliers)


def _noise(
    process: Process, steps: BrownianSteps, n_curves: int, n_points: int, rng: np.random.Generator
) -> Floats:
    """Draw three independent (n_curves, n_points) arrays of Brownian, AR(2) or MA(2) noise."""
    if process == "BM":
        step = 0.2 if steps == "printed" else 0.2 / np.sqrt(n_points)
        return rng.normal(0, step, (3, n_curves, n_points)).cumsum(axis=2)
    from scipy.signal import lfilter  # slow to import, and the service never needs it

    shocks = rng.normal(size=(3, n_curves, n_points + _BURN_IN))
    moving, recursive = ([1.0], [1.0, -1.0, 0.9]) if process == "AR" else ([1.0, 0.5, 0.3], [1.0])
    return np.asarray(lfilter(moving, recursive, shocks), dtype=np.float64)[..., _BURN_IN:]
