"""Defines the sheet, the common form that every file format is read into: columns of text."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.imports.files import limits
from app.markets.calendar import Integers

Text = Any  # a pyarrow array of strings, with "" for an empty cell
TEXT = pa.large_string()
_PADDING = " \t\r\n\u00a0\u200b\u3000\ufeff"


@dataclass(frozen=True, eq=False)
class Sheet:
    """A grid of text cells from a file, a worksheet or an archive member, held as columns."""

    description: str
    columns: list[Text]
    lines: Integers  # each row's line, or its record number
    widths: Integers  # the cells that each row really had
    names: list[str] | None = None  # where the format keeps them apart from the rows
    symbol: str | None = None  # where the format states it apart from the rows
    separator: str | None = None
    member: str = ""  # its name in an archive or workbook
    file_name: str = ""
    whole_price_unit: int | None = None  # what to divide prices by, if all are whole numbers

    def head(self, count: int) -> list[list[str]]:
        """Return the first `count` rows, each as a list of cells."""
        columns = [column[:count].to_pylist() for column in self.columns]
        return [list(row) for row in zip(*columns, strict=True)]


def trimmed(cells: Text) -> Text:
    """Return the cells without surrounding white space, and with "" in place of nulls."""
    return pc.utf8_trim(pc.fill_null(cells, ""), _PADDING)


def ragged_columns(cells: Text, widths: Integers) -> list[Text]:
    """Arrange cells into columns, padding short rows with "".

    `cells` has all rows' cells laid end to end, and `widths` the number of cells in each row.
    """
    widest = int(widths.max(initial=0))
    limits.check_limit(widest, limits.MOST_COLUMNS, "columns")
    limits.check_limit(widest * len(widths), limits.MOST_CELLS, "cells")
    firsts = np.cumsum(widths) - widths
    return [trimmed(cells.take(pa.array(firsts + k, mask=widths <= k))) for k in range(widest)]


def sheet_from_rows(
    description: str,
    rows: Sequence[Sequence[str]],
    *,
    lines: Sequence[int] | None = None,
    names: list[str] | None = None,
    symbol: str | None = None,
) -> Sheet:
    """Build a sheet from rows of text. Without `lines`, the rows are numbered from 1."""
    limits.check_limit(len(rows), limits.MOST_ROWS, "rows")
    widths = np.array([len(row) for row in rows], dtype=np.int64)
    cells = pa.array([cell for row in rows for cell in row], TEXT)
    numbers = np.arange(1, len(rows) + 1) if lines is None else np.array(lines, dtype=np.int64)
    return Sheet(description, ragged_columns(cells, widths), numbers, widths, names, symbol)


def as_mask(flags: Any) -> np.typing.NDArray[np.bool_]:
    """Convert an Arrow array of booleans to a NumPy array, with False in place of nulls."""
    return np.array(pc.fill_null(flags, False).to_numpy(zero_copy_only=False), dtype=bool)
