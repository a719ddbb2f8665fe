"""Restates sheets whose times are written in ways that the reader does not look for."""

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
# Each puts the date first.
_REORDERINGS = {
    rf"(?i)^{_WEEKDAY}([a-z]{{3}}) +(\d\d?) +({_CLOCK}(?: \S+)?) (\d{{4}})$": r"\1 \2 \4 \3",
    rf"(?i)^({_CLOCK}(?: [a-z]{{2,4}})??)[ ,]+({DATE})$": r"\2 \1",
}
_DATE_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)(?!\d)")
_SAMPLE_ROWS = 40
_LEAN_NAMES = ["time", "open", "high", "low", "close", "volume"]
_LEAN_PRICE_UNIT = 10_000


def restated(sheet: Sheet) -> Sheet:
    sheet = _from_lean(sheet) or sheet
    return replace(sheet, columns=[_date_first(column) for column in sheet.columns])


def date_in_name(sheet: Sheet) -> dt.date | None:
    """The one date in the name of the sheet, or else of its file."""
    for name in (sheet.member, PurePath(sheet.file_name).name):
        found = {(year, month, day) for year, _, month, day in _DATE_IN_NAME.findall(name)}
        if len(found) == 1:
            try:
                return dt.date(*map(int, found.pop()))
            except ValueError:
                continue
    return None


def _date_first(cells: Text) -> Text:
    """For `Tue Mar 18 09:30:00 2025` and `09:30 18/03/2025`."""
    middle = cells[max(len(cells) - _SAMPLE_ROWS, 0) // 2 :][:_SAMPLE_ROWS].to_pylist()
    for pattern, reordered in _REORDERINGS.items():
        if any(re.match(pattern, cell) for cell in middle if ":" in cell):
            return pc.replace_substring_regex(cells, pattern, reordered)
    return cells


def _from_lean(sheet: Sheet) -> Sheet | None:
    """LEAN has no header, and its times are milliseconds since the midnight in its name."""
    if sheet.names is not None or len(sheet.columns) != len(_LEAN_NAMES) or not date_in_name(sheet):
        return None
    filled = as_mask(pc.not_equal(sheet.columns[0], ""))
    times, *values = (column.filter(filled) for column in sheet.columns)
    if not len(times) or not _all_match(times, r"^(0|\d{1,5}000)$"):
        return None
    seconds = times.cast(pa.int64()).to_numpy() // 1000
    if not 3600 <= seconds.max() < 86_400:  # or they are times of day such as 093000
        return None
    clocks = pa.array([str(dt.timedelta(seconds=one)) for one in seconds.tolist()], TEXT)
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
