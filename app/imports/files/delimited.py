"""Reads CSV and other separated text into a sheet."""

import csv
import io
import re
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.core.errors import InvalidInput
from app.imports.files import limits
from app.imports.files.sheet import TEXT, Sheet, Text, ragged_columns, trimmed
from app.markets.calendar import Integers

# Commas and spaces come last, since they also occur inside numbers and times.
_SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}
_ROWS_AT_ONCE = 100_000
_LARGE = 2**20  # bytes
_QUOTED_CELL = re.compile(r'(?<![^\n\t;|,])"(?:[^"]|""){0,500}+"(?![^\n\t;|,])')
_UNPAIRED_QUOTE = re.compile(rb'^[^"\n]*+(?:"[^"\n]*+"[^"\n]*+)*+"[^"\n]*+$', re.MULTILINE)


class _Split(NamedTuple):
    """The cells of a separated text, before they are arranged in columns."""

    cells: Text  # of all rows, one after another
    widths: Integers  # each row's number of cells
    lines: Integers  # where each row begins in the file


def read_delimited(text: bytes, *, cells_span_lines: bool = False) -> Sheet:
    """Split UTF-8 text such as CSV into a sheet (a grid of cells), working out its separator.

    With `cells_span_lines`, a quoted cell may contain line breaks. Without it, a quote that is not
    closed on its line is treated as a typo.
    """
    if b"\r" in text:
        text = text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    limits.check_limit(line_count := text.count(b"\n"), limits.MOST_ROWS, "rows")
    sample = text[: 2**17].decode(errors="ignore")
    separator = _separator(_QUOTED_CELL.sub('""', sample) if cells_span_lines else sample)
    limits.check_limit(text.count(separator.encode()), limits.MOST_CELLS, "cells")
    if separator == " ":
        text = re.sub(rb"(?<=\d) (?=[AaPp][Mm]\b)", b"", text)
    if b'"' in text and not cells_span_lines:
        text = _UNPAIRED_QUOTE.sub(_without_stray_quote, text)
    description = f"{_SEPARATORS[separator]}-separated text"
    if columns := _read_with_arrow(text, separator, line_count):
        count = len(columns[0])
        lines, widths = np.arange(1, count + 1), np.full(count, len(columns))
        return Sheet(description, columns, lines, widths, separator=separator)
    cells, widths, lines = (_split_quoted if b'"' in text else _split_plain)(text, separator)
    return Sheet(description, ragged_columns(cells, widths), lines, widths, separator=separator)


def _without_stray_quote(line: re.Match[bytes]) -> bytes:
    """Return a CSV line that has an unpaired quote with all of its quotes removed.

    Left in, the quote would join the following rows into one cell. A line with under ten digits
    cannot be a row of prices, and is returned unchanged.
    """
    is_bar = len(re.findall(rb"\d", line[0])) >= 10
    return line[0].replace(b'"', b"") if is_bar else line[0]


def _separator(sample: str) -> str:
    """Guess the character that separates the cells in a sample of text such as CSV.

    It is the first of tab, semicolon, "|", comma and space that occurs three times or more on at
    least half of the data lines. Failing that, once on a line is enough. The default is a comma.
    """
    with_numbers = [
        re.sub(r'"[^"]*"', "", line)
        for line in sample.splitlines()
        if sum(map(str.isdigit, line)) >= 10
    ] or sample.splitlines()
    for fewest in (3, 1):
        for separator in _SEPARATORS:
            holding = sum(line.strip().count(separator) >= fewest for line in with_numbers)
            if 2 * holding >= len(with_numbers):
                return separator
    return ","


def _read_with_arrow(text: bytes, separator: str, line_count: int) -> list[Text] | None:
    """Read a large text into columns with Arrow's CSV reader, which is several times faster.

    Returns None if the text is small, is separated by spaces, or has quotes, empty lines or rows of
    different widths.
    """
    if len(text) < _LARGE or separator == " " or b'"' in text:
        return None
    from pyarrow import csv as arrow_csv

    width = text[: text.find(b"\n")].count(separator.encode()) + 1
    limits.check_limit(width, limits.MOST_COLUMNS, "columns")
    names = [str(position) for position in range(width)]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(text),
            arrow_csv.ReadOptions(column_names=names),
            arrow_csv.ParseOptions(delimiter=separator, quote_char=False),
            arrow_csv.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(names, TEXT)),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != line_count + (not text.endswith(b"\n")):
        return None  # it has passed over empty lines, so that line numbers would be wrong
    is_padded = not text.isascii() or any(
        space in text for space in {b" ", b"\t"} - {separator.encode()}
    )
    columns = [column.combine_chunks() for column in table.columns]
    return [trimmed(column) for column in columns] if is_padded else columns


def _split_plain(text: bytes, separator: str) -> _Split:
    """Split text that has no quotes into cells."""
    offsets = pa.py_buffer(np.array([0, len(text)], dtype=np.int64))
    whole = pa.Array.from_buffers(TEXT, 1, [None, offsets, pa.py_buffer(text)])
    lines = pc.split_pattern(whole, "\n").flatten()
    if separator == " ":
        rows = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines))
    else:
        rows = pc.split_pattern(lines, separator)
    widths = pc.list_value_length(rows).to_numpy().astype(np.int64)
    return _Split(rows.flatten(), widths, np.arange(1, len(lines) + 1))


def _split_quoted(text: bytes, separator: str) -> _Split:
    """Split text that has quotes into cells, trying again leniently if the quoting is broken."""
    # Padding after a closing quote is common, and the strict reader would stop at it.
    text = re.sub(rb'" +(?=[,;|\t\n])', b'"', text)
    try:
        return _split_with_csv(text, separator, strict=True)
    except InvalidInput:  # a stray quote in a title or a header, or text after a closing one
        paired = _UNPAIRED_QUOTE.sub(lambda line: line[0].replace(b'"', b""), text)
        return _split_with_csv(paired, separator, strict=False)


def _split_with_csv(text: bytes, separator: str, *, strict: bool) -> _Split:
    stream = io.TextIOWrapper(io.BytesIO(text), encoding="utf-8", newline="")
    reader = csv.reader(stream, delimiter=separator, skipinitialspace=True, strict=strict)
    batches, ends = [], [0]
    widths: list[int] = []
    try:
        while True:
            cells = []
            before = len(widths)
            for row in islice(reader, _ROWS_AT_ONCE):
                cells += row
                widths.append(len(row))
                ends.append(reader.line_num)
            batches.append(pa.array(cells, TEXT))
            if len(widths) == before:
                break
    except csv.Error as error:
        raise InvalidInput(f"Line {ends[-1] + 1} has a broken quotation ({error}).") from None
    lines = np.array(ends[:-1], np.int64) + 1
    return _Split(pa.concat_arrays(batches), np.array(widths, np.int64), lines)
