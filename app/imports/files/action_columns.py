"""Reads splits and distributions from extra columns of a file of bars, such as yfinance's."""

import datetime as dt
import re

import numpy as np

from app.bars.rows import Tally
from app.core.text import counted
from app.imports.files.extraction import Table
from app.imports.files.numbers import parse_numbers
from app.markets.calendar import Calendar, Integers
from app.prices.actions import Action, ActionKind, vendor_actions
from detector.checks import Mask

_KINDS: dict[str, ActionKind] = {
    "dividend": "distribution",
    "capitalgain": "distribution",
    "stocksplit": "split",
    "split": "split",
}


def read_actions(
    table: Table, seconds: Integers, readable: Mask, calendar: Calendar, tally: Tally
) -> list[Action]:
    """Return the splits and distributions that a table's columns state, and note them in `tally`.

    `seconds` has each row's UTC time, which is valid where `readable`. A row counts even if it has
    no prices. Of a day's several values of one kind the largest is taken, because Yahoo's dividends
    often include the capital gains.
    """
    largest: dict[tuple[dt.date, ActionKind], float] = {}
    for position, name in enumerate(table.layout.names):
        kind = _KINDS.get(re.sub(r"[\W_]", "", name.casefold()).removesuffix("s"))
        if kind is None:
            continue
        cells = table.sheet.columns[position].take(
            table.sheet.lines.searchsorted(table.cells.lines)
        )
        values, unreadable = parse_numbers(cells, table.decimal)
        stated = (values > 0) & ((values != 1) | (kind != "split"))
        in_calendar = readable & (seconds > calendar.opens[0]) & (seconds < calendar.closes[-1])
        if (lost := unreadable | (values < 0) | (stated & ~in_calendar)).any():
            line = table.cells.lines[lost][0]
            tally.notes.append(
                f"{lost.sum():,} values of {name!r} could not be used, the first on line {line}."
            )
        for row in np.flatnonzero(stated & in_calendar).tolist():
            day = dt.datetime.fromtimestamp(seconds[row], calendar.zone).date()
            largest[day, kind] = max(largest.get((day, kind), 0.0), float(values[row]))
    actions = vendor_actions((day, kind, value) for (day, kind), value in largest.items())
    if actions:
        splits = sum(action.kind == "split" for action in actions)
        summary = f"{counted(splits, 'split')} and {counted(len(actions) - splits, 'distribution')}"
        tally.notes.append(
            f"Its columns give {summary}, which are taken out of returns. If its prices are "
            "adjusted for them already, undo that with `rangewatch actions remove`."
        )
    return actions
