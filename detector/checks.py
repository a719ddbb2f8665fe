"""Defines the error type, array aliases and argument checks that the package shares."""

from numbers import Integral, Real

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]


class DetectorError(ValueError):
    """The error raised for curves or a parameter that cannot be used. Its message says which."""


def check_integer(name: str, value: object, lowest: int, highest: int | None = None) -> None:
    """Raise `DetectorError` unless `value` is an integer from `lowest` to `highest`, inclusive."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        number = int(value)
        if number >= lowest and (highest is None or number <= highest):
            return
    valid = f"of at least {lowest}" if highest is None else f"from {lowest} to {highest}"
    raise DetectorError(f"{name} must be an integer {valid}, got {value!r}")


def check_between(
    name: str, value: object, lowest: float, highest: float, *, include_highest: bool = False
) -> None:
    """Raise `DetectorError` unless `value` is a number strictly between `lowest` and `highest`.

    With `include_highest`, it may also equal `highest`.
    """
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if lowest < number < highest or (include_highest and number == highest):
            return
    bracket = "]" if include_highest else ")"
    raise DetectorError(f"{name} must be in ({lowest:g}, {highest:g}{bracket}, got {value!r}")


def check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    """Raise `DetectorError` unless `value` is one of `choices`."""
    if value not in choices:
        raise DetectorError(f"{name} must be one of {choices}, got {value!r}")


def freeze_arrays(result: object) -> None:
    """Make every NumPy array among the attributes of `result` read-only."""
    for value in vars(result).values():
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
