"""Defines `Day`, which holds a trading day's bars and what happened since the previous close."""

import datetime as dt
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from app.bars.last_prints import OddPrint
from app.bars.rows import FIELDS, unpack
from app.markets.calendar import Hours
from app.prices.actions import Action
from detector.checks import Floats

# Why a day's return is uncertain. docs/prices.md explains each reason.
Doubt = Literal["jump", "no_close", "hole", "locked", "bad_tick"]


class Day(NamedTuple):
    """A trading day's bars, as bytes, with the splits and payouts since the previous close."""

    date: dt.date
    hours: Hours
    packed: bytes
    since_last: int = 1  # trading days since the last day with bars
    actions: tuple[Action, ...] = ()  # since the last close
    quote_factor: float = 1.0  # the stored prices divided by the vendor's quotes
    quoted_by: str | None = None
    vendor_answered: bool = False  # the vendor has reported all of the day's actions
    actions_awaited: bool = False  # the vendor has failed to report the day's actions
    precedes_holiday: bool = False
    source: str = ""  # of its bars
    misprint: OddPrint | None = None  # a wrong last price, which `packed` leaves out


def stacked_by_hours(days: Sequence[Day]) -> Iterator[tuple[Hours, list[int], Floats]]:
    """Group days by their trading hours, and yield each group's bars as one array.

    Each item holds the hours, the group's indexes in `days`, and a (days, bars, fields) array.
    """
    for hours in {day.hours for day in days}:
        rows = [row for row, day in enumerate(days) if day.hours == hours]
        bars = unpack(b"".join([days[row].packed for row in rows]))
        # Each field is one block of memory, on which arithmetic is several times faster.
        fields = np.ascontiguousarray(bars.T).reshape(len(FIELDS), len(rows), -1)
        yield hours, rows, fields.transpose(1, 2, 0)
