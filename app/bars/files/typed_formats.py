"""Parquet and xlsx, whose typed cells are written out as text like any other file's."""

import datetime as dt
import io
import warnings
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.bars.files import limits
from app.bars.files.sheet import TEXT, Sheet, Text, sheet_from_rows, trimmed
from app.core.errors import InvalidInput, RangewatchError


def read_parquet(content: bytes) -> Sheet:
    import pyarrow.parquet as parquet

    try:
        footer = parquet.read_metadata(pa.BufferReader(content))
        limits.check_limit(footer.num_rows, limits.MOST_ROWS, "rows")
        limits.check_limit(footer.num_rows * footer.num_columns, limits.MOST_CELLS, "cells")
        size = sum(footer.row_group(k).total_byte_size for k in range(footer.num_row_groups))
        limits.check_limit(size, limits.MOST_BYTES, "bytes when unpacked")
        # Read as dictionaries, one long text repeated in every row can be measured unexpanded.
        plain = [f.name for f in footer.schema.to_arrow_schema() if not pa.types.is_nested(f.type)]
        table = parquet.ParquetFile(pa.BufferReader(content), read_dictionary=plain).read(plain)
        size = sum(_expanded_size(chunk) for column in table.columns for chunk in column.chunks)
        limits.check_limit(size, limits.MOST_BYTES, "bytes when unpacked")
        columns = [_as_text(column) for column in table.columns]
    except (pa.ArrowException, OSError) as error:
        raise InvalidInput(f"The Parquet file cannot be read: {error}") from None
    rows = table.num_rows
    widths = np.full(rows, len(columns))
    return Sheet("Parquet", columns, np.arange(1, rows + 1), widths, table.column_names)


def _expanded_size(chunk: Text) -> int:
    if not pa.types.is_dictionary(chunk.type):
        return 0
    return int(pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0)


def _as_text(column: Text) -> Text:
    if pa.types.is_timestamp(column.type) and column.type.tz:
        column = column.cast(pa.timestamp(column.type.unit, "UTC"))
    return trimmed(column.cast(TEXT).combine_chunks())


def read_workbook(content: bytes) -> list[Sheet]:
    import openpyxl

    sheets, cells = [], 0
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which we do not read
            workbook = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            for page in workbook.worksheets:
                page.reset_dimensions()
                rows = []
                for row in page.iter_rows(values_only=True):
                    rows.append([_cell_text(cell) for cell in row])
                    cells += max(len(row), 1)
                    limits.check_limit(cells, limits.MOST_CELLS, "cells")
                    limits.check_limit(len(rows), 2**20, "rows in a worksheet")
                sheet = sheet_from_rows(f"xlsx sheet {page.title!r}", rows)
                sheet.widths[:] = len(sheet.columns)  # a workbook omits empty cells at a row's end
                sheets.append(replace(sheet, member=page.title))
    except RangewatchError:
        raise
    except Exception as error:  # openpyxl lets every kind of parser error through
        raise InvalidInput(f"The workbook cannot be read: {error}") from None
    return sheets


def _cell_text(cell: object) -> str:
    if isinstance(cell, dt.time):
        return _cell_text(dt.datetime.combine(dt.date(2000, 1, 1), cell))[11:]
    if isinstance(cell, dt.datetime):
        # A spreadsheet's times are fractions of a day, and often a hair short of the second.
        return (cell + dt.timedelta(milliseconds=500)).isoformat(" ", "seconds")
    return "" if cell is None else str(cell)
