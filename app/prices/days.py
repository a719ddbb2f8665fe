"""A day's bars, with what lies between it and the day before."""

import datetime as dt
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from app.bars.rows import FIELDS, unpack
from app.markets.calendar import Hours
from app.prices.actions import Action
from detector.checks import Floats


class Day(NamedTuple):
    date: dt.date
    hours: Hours
    packed: bytes
    since_last: int = 1  # trading days since the last day with bars
    actions: tuple[Action, ...] = ()  # since that day's close


def stacked_by_hours(days: Sequence[Day]) -> Iterator[tuple[Hours, list[int], Floats]]:
    """Each set of hours, the positions of its days, and their bars as (days, bars, fields)."""
    for hours in {day.hours for day in days}:
        rows = [row for row, day in enumerate(days) if day.hours == hours]
        bars = unpack(b"".join([days[row].packed for row in rows]))
        # Each field is one block of memory, on which arithmetic is several times faster.
        fields = np.ascontiguousarray(bars.T).reshape(len(FIELDS), len(rows), -1)
        yield hours, rows, fields.transpose(1, 2, 0)
