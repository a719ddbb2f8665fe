"""Reads Parquet and Feather files into sheets, writing their typed cells out as text."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.core.errors import InvalidInput
from app.imports.files import limits
from app.imports.files.sheet import TEXT, Sheet, Text, trimmed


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
        return _sheet("Parquet", table)
    except (pa.ArrowException, OSError) as error:
        raise InvalidInput(f"The Parquet file cannot be read: {error}") from None


def read_feather(content: bytes) -> Sheet:
    try:
        reader, batches, size = pa.ipc.open_file(content), [], 0
        for number in range(reader.num_record_batches):
            batches.append(reader.get_batch(number))
            size += batches[-1].nbytes
            limits.check_limit(size, limits.MOST_BYTES, "bytes when unpacked")
        table = pa.Table.from_batches(batches, reader.schema)
        table.validate(full=True)  # its buffers are taken as they come
        limits.check_limit(table.num_rows, limits.MOST_ROWS, "rows")
        limits.check_limit(table.num_rows * table.num_columns, limits.MOST_CELLS, "cells")
        plain = [k for k, field in enumerate(table.schema) if not pa.types.is_nested(field.type)]
        return _sheet("Feather", table.select(plain))
    except (pa.ArrowException, OSError) as error:
        raise InvalidInput(f"The Feather file cannot be read: {error}") from None


def _sheet(description: str, table: Any) -> Sheet:
    size = sum(_expanded_size(chunk) for column in table.columns for chunk in column.chunks)
    limits.check_limit(size, limits.MOST_BYTES, "bytes when unpacked")
    columns = [_as_text(column) for column in table.columns]
    lines, widths = np.arange(1, table.num_rows + 1), np.full(table.num_rows, len(columns))
    return Sheet(description, columns, lines, widths, table.column_names)


def _expanded_size(chunk: Text) -> int:
    """Return the bytes that a dictionary-encoded array takes as text, or 0 for other arrays."""
    if not pa.types.is_dictionary(chunk.type):
        return 0
    return int(pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0)


def _as_text(column: Text) -> Text:
    if pa.types.is_timestamp(column.type) and column.type.tz:
        column = column.cast(pa.timestamp(column.type.unit, "UTC"))
    return trimmed(column.cast(TEXT).combine_chunks())
