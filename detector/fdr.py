"""Computes empirical p-values, and applies the Benjamini-Hochberg step-up rule."""

import numpy as np
from numpy.typing import ArrayLike

from detector.checks import DetectorError, Floats, Mask, check_between


def tail_shares(values: Floats, reference: Floats) -> Floats:
    """Return, for each value, the share of `reference` that is at least as large."""
    smaller = np.searchsorted(np.sort(reference), values, side="left")
    return (len(reference) - smaller) / len(reference)


def benjamini_hochberg(p_values: ArrayLike, q: float) -> Mask:
    """Return a mask of the p-values that the Benjamini-Hochberg rule rejects at level `q`.

    It rejects every p <= p_(k), for the largest k with p_(k) <= k q / N.

    >>> benjamini_hochberg([0.01, 0.9, 0.03], 0.05).tolist()
    [True, False, True]
    """
    check_between("q", q, 0, 1)
    values = np.asarray(p_values, dtype=np.float64)
    if values.ndim != 1 or not ((values >= 0) & (values <= 1)).all():
        raise DetectorError("p_values must be a one-dimensional array of numbers from 0 to 1")
    ordered = np.sort(values)
    passing = ordered[ordered <= q * np.arange(1, len(values) + 1) / max(len(values), 1)]
    rejected: Mask = values <= (passing[-1] if len(passing) else 0.0)
    return rejected
