"""Measures how much each day's price moved between its open and its close."""

from typing import NamedTuple

import numpy as np

from detector.checks import Floats


class Sessions(NamedTuple):
    """The open, the close and two measures of intraday variation of each day, as arrays."""

    opens: Floats
    closes: Floats
    squared_ranges: Floats
    squared_returns: Floats


def measure_sessions(opens: Floats, highs: Floats, lows: Floats, closes: Floats) -> Sessions:
    """Return each day's open and close, and its sums of squared bar ranges and bar returns.

    The prices have the shape (days, bars), with NaN for a missing bar. Every day needs at least one
    bar.

    With p the close of the previous bar, or the open for the day's first bar:

        squared_ranges  = sum of log(max(high, p) / min(low, p))^2
        squared_returns = sum of log(close / p)^2

    Widening a bar to p counts the moves between the trades of a thin fund.
    """
    day_opens, carried = opens[:, 0].copy(), closes.copy()
    for day in np.flatnonzero(np.isnan(closes).any(axis=1)):
        present = ~np.isnan(closes[day])
        day_opens[day] = opens[day, present.argmax()]
        # A missing bar carries the last close before it, or the open.
        carried[day] = np.append(day_opens[day], closes[day, present])[present.cumsum()]
    before = np.column_stack([day_opens, carried[:, :-1]])
    ranges = np.log(np.fmax(highs, before) / np.fmin(lows, before))
    returns = np.log(carried / before)
    return Sessions(day_opens, carried[:, -1], (ranges**2).sum(axis=1), (returns**2).sum(axis=1))
