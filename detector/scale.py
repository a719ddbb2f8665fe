"""Estimates location and scale in ways that outliers cannot distort."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from detector.checks import DetectorError, Floats

SN_CONSISTENCY = 1.1926
_ROWS_AT_ONCE = 512  # bounds the memory of Sn's pairwise differences
# Relative size of rounding error in the centre and in the log of a difference of bounds.
_ROUNDING = np.array([1e-14, 1e-10]).reshape(2, 1, 1)


def sn_scale(values: ArrayLike, *, constant: float = SN_CONSISTENCY) -> float:
    """Return Rousseeuw and Croux's Sn, a robust estimate of the spread of `values`.

    For each value, take the median of its distances to all values. Sn is `constant` times the
    median of those. With an even count, the first median takes the higher middle value and the
    second the lower. There is no small-sample factor.

    >>> sn_scale([1, 2, 3, 4, 10, float("inf")], constant=1)
    3.0
    """
    sample = np.asarray(values, dtype=np.float64)
    if sample.ndim != 1 or sample.size == 0 or np.isnan(sample).any():
        raise DetectorError("values must be a non-empty one-dimensional array without NaN")
    size, has_infinities = sample.size, np.isinf(sample).any()
    high_medians = np.empty(size)
    for first in range(0, size, _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        with np.errstate(invalid="ignore"):
            gaps = np.abs(sample[rows, None] - sample)
        if has_infinities:
            np.fmax(gaps, 0.0, out=gaps)  # inf - inf counts as 0
        gaps.sort(axis=1)  # on short rows, faster than partitioning
        high_medians[rows] = gaps[:, size // 2]
    return constant * float(np.sort(high_medians)[(size - 1) // 2])


def median(values: Floats, axis: int = -1) -> Floats:
    """Return the median of finite values, several times faster than `np.median` on short rows."""
    ordered = np.sort(values, axis=axis)
    size = values.shape[axis]
    middle: Floats = (ordered.take((size - 1) // 2, axis) + ordered.take(size // 2, axis)) / 2
    return middle


class Standardized(NamedTuple):
    """The values that `standardize` centred and scaled, with the origin and unit that undo it."""

    values: Floats  # (components - origin) / unit
    origin: Floats
    unit: Floats


def standardize(components: Floats) -> Standardized:
    """Subtract the median curve from N curves, and scale them to a typical deviation of 1.

    `components` is (2, N, K): K values of each curve's centre, then of its log-radius. The two are
    scaled separately, and the centre may come alone, as (1, N, K).

    Later floors on variances then do not depend on the data's units. Deviations that are mere
    rounding become 0, or a constant component would be inflated to noise.
    """
    origin = median(components, axis=1)[:, None, :]
    deviations = components - origin
    level = np.abs(origin).max(axis=2, keepdims=True)
    level[1:] += 1.0
    sizes = np.abs(deviations)
    rounding = sizes <= _ROUNDING[: len(components)] * level
    deviations[rounding] = sizes[rounding] = 0.0
    unit = np.ones((len(components), 1, 1))
    for component, curve_sizes in enumerate(sizes.max(axis=2)):
        if curve_sizes.any():
            unit[component] = median(curve_sizes[curve_sizes > 0])
    return Standardized((deviations / unit).clip(-1e100, 1e100), origin, unit)
