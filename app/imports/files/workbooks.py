"""Reads Excel workbooks (xlsx and xls) into sheets, writing their typed cells out as text."""

import datetime as dt
import io
import re
import zipfile
from dataclasses import replace

from app.core.errors import InvalidInput, RangewatchError
from app.imports.files import limits
from app.imports.files.encoding import half_width
from app.imports.files.sheet import Sheet, sheet_from_rows

_MOST_CELLS = 30_000_000  # in a sheet's rectangle, which calamine holds whole
_CELL = re.compile(rb"""r\s*=\s*["']([A-Za-z]*)(\d+)""")


def read_xlsx(content: bytes) -> list[Sheet]:
    return _read(content, "xlsx")


def read_xls(content: bytes) -> list[Sheet]:
    return _read(content, "xls")


def _read(content: bytes, kind: str) -> list[Sheet]:
    """Return all the sheets of a workbook whose format, `kind`, is "xlsx" or "xls"."""
    from python_calamine import CalamineWorkbook

    sheets = []
    try:
        if kind == "xlsx":
            _check_extent(content)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for name in workbook.sheet_names:
            cells = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
            rows = [[_cell_text(cell) for cell in row] for row in cells]
            sheets.append(replace(sheet_from_rows(f"{kind} sheet {name!r}", rows), member=name))
    except (RangewatchError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in calamine is no Exception
        raise InvalidInput(f"The workbook cannot be read: {error}") from None
    return sheets


def _check_extent(content: bytes) -> None:
    """Raise TooLarge if a sheet of an xlsx workbook spans too many cells to load.

    The whole rectangle is loaded, so one cell in a far corner makes a small file huge in memory.
    """
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for name in archive.namelist():
            columns, rows = {b""}, 0
            for cell in _CELL.finditer(archive.read(name)):
                columns.add(cell[1].upper())
                rows = max(rows, int(cell[2]))
            widest = max(columns, key=lambda letters: (len(letters), letters))
            width = sum((letter - 64) * 26**k for k, letter in enumerate(reversed(widest)))
            limits.check_limit(width * rows, _MOST_CELLS, "cells in a worksheet")


def _cell_text(cell: object) -> str:
    """Return a workbook cell's value as text, with times rounded to the second."""
    if isinstance(cell, dt.timedelta) and 0 <= cell.total_seconds() < 86_400:
        cell = (dt.datetime.min + cell).time()  # noqa: DTZ901
    if isinstance(cell, dt.time):
        return _cell_text(dt.datetime.combine(dt.date(2000, 1, 1), cell))[11:]
    if isinstance(cell, dt.datetime):
        # A spreadsheet's times are fractions of a day, and often a hair short of the second.
        return (cell + dt.timedelta(milliseconds=500)).isoformat(" ", "seconds")
    if isinstance(cell, dt.date):
        return f"{cell} 00:00:00"
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return half_width(str(cell))
