"""A day's bars, with what lies between it and the day before."""

import datetime as dt
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from app.bars.last_prints import OddPrint
from app.bars.rows import FIELDS, unpack
from app.markets.calendar import Hours
from app.prices.actions import Action
from detector.checks import Floats

Doubt = Literal["jump", "no_close", "hole", "locked", "bad_tick"]  # about a day's return


class Day(NamedTuple):
    date: dt.date
    hours: Hours
    packed: bytes
    since_last: int = 1  # trading days since the last day with bars
    actions: tuple[Action, ...] = ()  # since that day's close
    quote_factor: float = 1.0  # its prices over the vendor's
    quoted_by: str | None = None
    vendor_answered: bool = False  # its actions are all that the vendor has
    actions_awaited: bool = False  # the vendor has failed to give them
    precedes_holiday: bool = False
    source: str = ""  # of its bars
    misprint: OddPrint | None = None  # its last price as stored, which `packed` leaves out


def stacked_by_hours(days: Sequence[Day]) -> Iterator[tuple[Hours, list[int], Floats]]:
    """Each set of hours, the positions of its days, and their bars as (days, bars, fields)."""
    for hours in {day.hours for day in days}:
        rows = [row for row, day in enumerate(days) if day.hours == hours]
        bars = unpack(b"".join([days[row].packed for row in rows]))
        # Each field is one block of memory, on which arithmetic is several times faster.
        fields = np.ascontiguousarray(bars.T).reshape(len(FIELDS), len(rows), -1)
        yield hours, rows, fields.transpose(1, 2, 0)
