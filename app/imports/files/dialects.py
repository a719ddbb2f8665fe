"""Rewrites sheets that have unusual ways of writing times into forms that the reader knows."""

import datetime as dt
import re
from dataclasses import replace
from pathlib import PurePath

import pyarrow as pa
import pyarrow.compute as pc

from app.imports.files.sheet import TEXT, Sheet, Text, as_mask
from app.imports.files.time_text import DATE

_CLOCK = r"\d{1,2}:\d{2}(?::\d{2}(?:\.\d+)?)?(?: ?[ap]m)?"
_WEEKDAY = r"(?:[a-z]{3},? +)?"
# Patterns of cells, each with the replacement that puts the date before the time of day.
_REORDERINGS = {
    rf"(?i)^{_WEEKDAY}([a-z]{{3}}) +(\d\d?) +({_CLOCK}(?: \S+)?) (\d{{4}})$": r"\1 \2 \4 \3",
    rf"(?i)^({_CLOCK}(?: [a-z]{{2,4}})??)[ ,]+({DATE})$": r"\2 \1",
}
_DATE_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)(?!\d)")
_SAMPLE_ROWS = 40
_LEAN_NAMES = ["time", "open", "high", "low", "close", "volume"]
_LEAN_PRICE_UNIT = 10_000


def restated(sheet: Sheet) -> Sheet:
    """Return the sheet with two unusual ways of writing times converted to ordinary ones.

    A time before its date, as in "09:30 18/03/2025", is moved after it. Milliseconds since
    midnight, as QuantConnect's LEAN writes them, become times of day, and LEAN's columns get names.
    """
    sheet = _from_lean(sheet) or sheet
    return replace(sheet, columns=[_date_first(column) for column in sheet.columns])


def date_in_name(sheet: Sheet) -> dt.date | None:
    """Return the date in the name of the sheet or else of its file, if a name has exactly one."""
    for name in (sheet.member, PurePath(sheet.file_name).name):
        dates = {(year, month, day) for year, _, month, day in _DATE_IN_NAME.findall(name)}
        if len(dates) == 1:
            try:
                return dt.date(*map(int, dates.pop()))
            except ValueError:
                continue
    return None


def _date_first(cells: Text) -> Text:
    """Put the date first in cells such as `Tue Mar 18 09:30:00 2025` and `09:30 18/03/2025`."""
    middle = cells[max(len(cells) - _SAMPLE_ROWS, 0) // 2 :][:_SAMPLE_ROWS].to_pylist()
    for pattern, reordered in _REORDERINGS.items():
        if any(re.match(pattern, cell) for cell in middle if ":" in cell):
            return pc.replace_substring_regex(cells, pattern, reordered)
    return cells


def _from_lean(sheet: Sheet) -> Sheet | None:
    """Return a sheet from QuantConnect's LEAN with column names and ordinary times of day.

    Returns None for any other sheet. LEAN writes no header, has the date in the file's name, and
    gives times as milliseconds since midnight.
    """
    if sheet.names is not None or len(sheet.columns) != len(_LEAN_NAMES) or not date_in_name(sheet):
        return None
    filled = as_mask(pc.not_equal(sheet.columns[0], ""))
    times, *values = (column.filter(filled) for column in sheet.columns)
    if not len(times) or not _all_match(times, r"^(0|\d{1,5}000)$"):
        return None
    seconds = times.cast(pa.int64()).to_numpy() // 1000
    if not 3600 <= seconds.max() < 86_400:  # or they are times of day such as 093000
        return None
    clocks = pa.array([str(dt.timedelta(seconds=second)) for second in seconds.tolist()], TEXT)
    return replace(
        sheet,
        description=f"{sheet.description} in LEAN's layout",
        columns=[clocks, *values],
        names=_LEAN_NAMES,
        lines=sheet.lines[filled],
        widths=sheet.widths[filled],
        whole_price_unit=_LEAN_PRICE_UNIT,
    )


def _all_match(cells: Text, pattern: str) -> bool:
    return bool(as_mask(pc.match_substring_regex(cells, pattern)).all())
