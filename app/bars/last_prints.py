"""Finds a day's last price that is more likely a misprint than a true close.

The stored bar is never changed.
"""

import math
import struct
from typing import NamedTuple

import numpy as np

from app.bars.rows import CLOSE, HIGH, LOW, VOLUME, unpack

_MOST_BARS = 3  # that one misprint may fill
_FEWEST_BARS_BEFORE = 6
_SMALLEST_STEP = 0.03  # in logs
_TIMES_THE_USUAL_STEP = 12
_LEFT_AT_THE_NEXT_OPEN = 1 / 3  # of the step, at most, if it was a misprint
_LAST_CLOSES = struct.Struct("<" + "24xd8x" * (_MOST_BARS + 1))


class OddPrint(NamedTuple):
    """A day's last price that is far from the rest of the day's prices, and may be a misprint."""

    first_bar: int  # the first of the bars that carry it
    price: float
    price_before: float

    def is_refuted_by(self, next_open: float) -> bool:
        """Return whether the next day's open shows that this last price was a misprint.

        It does if it takes back over two thirds of the jump, ending near `price_before`.
        """
        step, left = (math.log(price / self.price_before) for price in (self.price, next_open))
        return abs(left) < _LEFT_AT_THE_NEXT_OPEN * abs(step)


def odd_last_print(packed: bytes) -> OddPrint | None:
    """Return a day's last price, with the price before it, if it may be a misprint, or else None.

    `packed` is the day's bars as stored bytes. The price is suspect if a close in the last three
    bars jumps by about 3% or more and does not come back, and the jump is at least 12 times the
    day's usual move between bars.
    """
    if len(packed) < _LAST_CLOSES.size:
        return None
    # Nearly all days return here, without the cost of unpacking them.
    last_closes = _LAST_CLOSES.unpack_from(packed, len(packed) - _LAST_CLOSES.size)
    if not math.isnan(sum(last_closes)) and max(last_closes) < 1.03 * min(last_closes):
        return None
    closes = unpack(packed)[:, CLOSE]
    bars = np.flatnonzero(~np.isnan(closes))
    steps = np.diff(np.log(closes[bars]))
    if len(steps) < _FEWEST_BARS_BEFORE + _MOST_BARS:
        return None
    per_bar = steps / np.sqrt(np.diff(bars))  # a thin fund moves on while it does not trade
    usual_step = math.sqrt((per_bar[:-_MOST_BARS] ** 2).mean())
    for position in range(len(steps) - _MOST_BARS, len(steps)):
        lasting_step = min(abs(steps[position]), abs(steps[position:].sum()))
        is_far_out = abs(per_bar[position]) >= _TIMES_THE_USUAL_STEP * usual_step
        if lasting_step >= _SMALLEST_STEP and is_far_out:
            price, price_before = closes[bars[[-1, position]]].tolist()
            return OddPrint(int(bars[position + 1]), price, price_before)
    return None


def without_print(packed: bytes, odd: OddPrint) -> bytes:
    """Return a day's bars with the suspect last prices, `odd`, replaced by the price before them.

    Both `packed` and the result are the day's array of bars as bytes. The database is not changed.
    """
    grid = unpack(packed).copy()
    prices = grid[odd.first_bar :, :VOLUME]
    is_odd = np.abs(np.log(prices / odd.price_before)) >= _SMALLEST_STEP / 2
    prices[is_odd] = odd.price_before
    prices[:, HIGH], prices[:, LOW] = prices.max(axis=1), prices.min(axis=1)
    return grid.tobytes()
