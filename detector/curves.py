"""Defines interval-valued curves, which have a low and a high at each point.

They are held as the centre, (high + low) / 2, and the log of the radius, (high - low) / 2.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from detector.checks import DetectorError, Floats, check_between, freeze_arrays

_LARGEST_VALUE = 1e100  # sums of squares stay finite


@dataclass(frozen=True, eq=False, init=False)
class IntervalCurves:
    """A set of N curves with a low and a high at each of p common, equally spaced points.

    center = (high + low) / 2 and log_radius = log((high - low) / 2), both of shape (N, p).

    >>> curves = IntervalCurves.from_bounds([[1.0, 2.0]], [[3.0, 4.0]])
    >>> curves.center.tolist(), curves.log_radius.tolist()
    ([[2.0, 3.0]], [[0.0, 0.0]])
    """

    center: Floats
    log_radius: Floats

    def __init__(self, center: ArrayLike, log_radius: ArrayLike) -> None:
        first, second = _matrices(center=center, log_radius=log_radius)
        object.__setattr__(self, "center", first)
        object.__setattr__(self, "log_radius", second)
        freeze_arrays(self)

    @classmethod
    def from_bounds(
        cls, low: ArrayLike, high: ArrayLike, *, min_width: float | None = None
    ) -> Self:
        """Build curves from (N, p) arrays of their low and high values.

        A width, high - low, is raised to at least `min_width`, since its log is taken. The default
        is half the smallest positive width, which changes only widths of zero.
        """
        lows, highs = _matrices(low=low, high=high)
        width = highs - lows
        if (width < 0).any():
            curve, point = np.argwhere(width < 0)[0]
            raise DetectorError(
                f"low is above high at curve {curve}, point {point}: "
                f"{lows[curve, point]} > {highs[curve, point]}"
            )
        if min_width is None:
            min_width = float(width[width > 0].min()) / 2 if width.any() else 1.0
        check_between("min_width", min_width, 0, np.inf)
        return cls((lows + highs) / 2, np.log(np.maximum(width, min_width) / 2))

    @property
    def n_curves(self) -> int:
        return int(self.center.shape[0])

    @property
    def n_points(self) -> int:
        return int(self.center.shape[1])


def check_curves(curves: object, fewest: int) -> None:
    """Raise `DetectorError` unless `curves` is an `IntervalCurves` of `fewest` curves or more."""
    if not isinstance(curves, IntervalCurves):
        raise DetectorError(
            f"curves must be IntervalCurves, got {type(curves).__name__}; "
            "build them with IntervalCurves.from_bounds(low, high)"
        )
    if curves.n_curves < fewest:
        raise DetectorError(f"at least {fewest} curves are needed, got {curves.n_curves}")


def _matrices(**named: ArrayLike) -> list[Floats]:
    """Convert two named arguments to matrices, and raise `DetectorError` if their shapes differ."""
    matrices = [_matrix(name, values) for name, values in named.items()]
    if matrices[0].shape != matrices[1].shape:
        raise DetectorError(
            f"{' and '.join(named)} must have the same shape, "
            f"got {matrices[0].shape} and {matrices[1].shape}"
        )
    return matrices


def _matrix(name: str, values: ArrayLike) -> Floats:
    """Copy `values` to a non-empty matrix of finite floats, or raise `DetectorError`."""
    try:
        matrix = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise DetectorError(f"{name} must be an (N, p) array of numbers: {error}") from None
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise DetectorError(f"{name} must have shape (N curves, p points), got {matrix.shape}")
    if isinstance(values, np.ma.MaskedArray):
        matrix[np.ma.getmaskarray(values)] = np.nan
    usable = np.abs(matrix) <= _LARGEST_VALUE
    if not usable.all():
        curve, point = np.argwhere(~usable)[0]
        value = matrix[curve, point]
        raise DetectorError(
            f"{name} is {'NaN' if np.isnan(value) else value} at curve {curve}, point {point}; "
            f"values must be finite and within {_LARGEST_VALUE:g} of zero"
        )
    return matrix
