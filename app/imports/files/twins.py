"""Checks that two columns which could both hold the time agree on every row."""

from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from app.core.errors import InvalidInput
from app.imports.files.extraction import Table
from app.imports.files.headers import zone_in_name
from app.imports.files.layout import ambiguity
from app.imports.files.options import ReadOptions
from app.imports.files.parsing import table_times
from app.imports.files.sheet import as_mask
from app.imports.files.times import Times
from app.markets.calendar import Calendar


def check_twins(table: Table, times: Times, calendar: Calendar, options: ReadOptions) -> None:
    """Raise InvalidInput if another column that could be the time disagrees with the chosen one.

    `times` were read from the chosen column. The two may be written differently, such as one as
    text and one as epoch seconds.
    """
    layout, cells = table.layout, table.cells
    for role, position in (twin for twin in layout.twins if twin[0] in cells.time_columns()):
        text = table.sheet.columns[position].take(table.sheet.lines.searchsorted(cells.lines))
        names = {column: layout.names[column] for column in (layout.columns[role], position)}
        zones = [zone_in_name(name) or options.zone or calendar.zone for name in names.values()]
        if zones[0] == zones[1] and as_mask(pc.equal(text, cells.text[role])).all():
            continue
        twin = replace(table, cells=replace(cells, text=cells.text | {role: text}))
        try:
            twin_seconds, twin_valid = table_times(twin, times.order, calendar).in_utc(zones[1])
        except InvalidInput:
            raise ambiguity(role, names) from None
        chosen_seconds, chosen_valid = times.in_utc(zones[0])
        differing = np.flatnonzero(
            (chosen_valid != twin_valid) | (chosen_valid & (chosen_seconds != twin_seconds))
        )
        if len(differing):
            raise ambiguity(role, names, f", and they differ on line {cells.lines[differing[0]]}")
