"""Finds the tables of symbols in a file, among its titles, headings and other sections."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from app.core.errors import InvalidInput, TooLarge
from app.imports.files.containers import read_sheets
from app.imports.files.numbers import decimal_mark, parse_numbers
from app.imports.files.options import DecimalMark
from app.imports.files.sheet import TEXT
from app.watchlists.columns import Chosen, columns_of, position_of
from app.watchlists.json_rows import rows_from_json

MOST_ROWS = 20_000
NUMBER = re.compile(r"[-+($€£¥]*[\d.,]+[)-]?")
_KEPT_AS_TEXT = re.compile(r"""^=?"(.*)"$|^'(.*)$""")  # how spreadsheets guard leading zeros
# Comment lines and TradingView's "###" sections, but not the "#" of a column of row numbers.
_COMMENT = re.compile(rb"###[^,\r\n]*|^[ \t]*#(?![,;\t\d])[^\r\n]*", re.MULTILINE)
_MARKUP = re.compile(rb"\s*(<[?!A-Za-z]|OFXHEADER)")
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"

Rows = dict[int, list[str]]  # by line


@dataclass
class Table:
    """The rows under one header that names a column of symbols."""

    header: list[str]
    columns: dict[str, int]  # by role
    separator: str | None
    titles: tuple[str, ...] = ()  # the lines of a single cell just above it
    rows: Rows = field(default_factory=dict)
    is_json: bool = False

    @property
    def is_from_a_broker(self) -> bool:
        """Return whether the table has a column of shares, values or security types."""
        return not self.columns.keys().isdisjoint({"shares", "value", "type"})

    def numbers(self, position: int) -> dict[int, float]:
        """Return the numbers in the column at `position`, by line, skipping cells without one."""
        # Accountants put a negative number in brackets, or its sign last or before the currency's.
        texts = [unguarded(row[position]).replace("\u2212", "-") for row in self.rows.values()]
        texts = [re.sub(r"^\((.*)\)$|^(.*\d)-$", r"-\1\2", text) for text in texts]
        texts = [re.sub(r"^([+-])\s*[$€£¥]", r"\1", text) for text in texts]
        numbers, _unreadable = parse_numbers(pa.array(texts, TEXT), self._mark)
        return {
            line: float(number)
            for line, number in zip(self.rows, numbers, strict=True)
            if np.isfinite(number)
        }

    @cached_property
    def _mark(self) -> DecimalMark:
        return "point" if self.is_json else _decimal_mark(self)


class FileContent(NamedTuple):
    """The tables of symbols that were found in a file, and the raw rows of its first sheet."""

    tables: list[Table]
    first_sheet: Rows  # for a file in which no table was found


def read_tables(content: bytes, chosen: Chosen | None = None) -> FileContent:
    """Find the tables that have a column of symbols in a watchlist or a broker's export.

    If some list holdings (they have a column of shares), only those are returned. Tables of trades
    or of dated events are dropped if there are others. `chosen` has the columns that the user
    picked with `--column`.
    """
    chosen, start = chosen or {}, content.removeprefix(_BYTE_ORDER_MARK).lstrip()
    if _MARKUP.match(start):
        raise InvalidInput("The file is XML or a web page, which is not read. Export it as CSV.")
    if start[:1] in (b"[", b"{"):
        rows = rows_from_json(content, chosen)
        check_length(len(rows) - 1)
        records = {line: row for line, row in rows.items() if line}
        table = Table(rows[0], columns_of(rows[0], chosen), None, rows=records, is_json=True)
        return FileContent([table] if "symbol" in table.columns else [], rows)
    if b"\0" not in content and not content.startswith(b"PK"):
        check_length(content.strip().count(b"\n"))
        content = _COMMENT.sub(b"", content)
    sheets, tables = [], []
    for sheet in read_sheets(content, cells_span_lines=True):
        check_length(len(sheet.lines) - 2)
        cells = ([re.sub(r"\s*\n\s*", " ", c) for c in row] for row in sheet.head(len(sheet.lines)))
        rows = dict(zip(sheet.lines.tolist(), cells, strict=True))
        sheets.append(({0: sheet.names} if sheet.names else {}) | rows)
        tables += _tables(sheets[-1], sheet.separator, chosen)
    # A statement's table of trades has symbols and quantities too, but does not list holdings.
    tables = [table for table in tables if "trade" not in table.columns] or tables
    tables = [table for table in tables if "shares" in table.columns] or tables
    tables = [table for table in tables if "dated" not in table.columns] or tables
    return FileContent(tables, sheets[0] if sheets else {})


def check_length(rows: int) -> None:
    """Raise TooLarge if a list of instruments has more than 20,000 rows."""
    if rows > MOST_ROWS:
        raise TooLarge(f"The list has {rows:,} rows, and the limit is {MOST_ROWS:,}. Split it.")


def unguarded(cell: str) -> str:
    """Return a cell without the quoting that makes a spreadsheet keep it as text.

    For example, both ="000001" and '000001 give 000001.
    """
    return _KEPT_AS_TEXT.sub(lambda match: match[1] or match[2] or "", cell.strip())


def _tables(rows: Rows, separator: str | None, chosen: Chosen) -> list[Table]:
    """Split a sheet's rows into tables, each under a header that names a column of symbols."""
    if chosen.get("symbol", "").isdecimal():
        return _table_by_numbers(rows, separator, chosen)
    tables: list[Table] = []
    current, after_gap, titles, follows_title = None, True, tuple[str, ...](), False
    for line, row in rows.items():
        cells = [cell for cell in row if cell]
        columns = _header_columns(row, chosen)
        # In a list, SYM or RIC further down is a symbol.
        is_header = len(columns) > 1 or (not tables and (after_gap or not "".join(cells).isupper()))
        if "symbol" in columns and (is_header or (current and row == current.header)):
            tables.append(current := Table(row, columns, separator, titles))
        elif current and _begins_another(row, current, after_gap or follows_title):
            current = None
        elif current and cells:
            current.rows[line] = row
        after_gap = not cells and (after_gap or bool(tables))
        if follows_title := len(cells) == 1:
            titles = (*titles[-2:], cells[0])
        elif len(cells) > 1 and "symbol" not in columns and any(map(NUMBER.fullmatch, cells)):
            titles = ()
    return tables


def _header_columns(row: list[str], chosen: Chosen) -> dict[str, int]:
    """Read `row` as a header, and return its columns' positions, as {"symbol": 0, "shares": 2}.

    Returns {} if it lacks a column that the user has `chosen` by name or, if none was so chosen, if
    it has a number in it.
    """
    names = [name for name in chosen.values() if name and not name.isdecimal()]
    has_chosen_names = [position_of(name, row) is not None for name in names]
    if not all(has_chosen_names) or (not names and any(map(NUMBER.fullmatch, row))):
        return {}
    columns = columns_of(row, chosen)
    if "isin" in columns:
        columns.setdefault("symbol", columns["isin"])
    return columns


def _table_by_numbers(rows: Rows, separator: str | None, chosen: Chosen) -> list[Table]:
    """Return a sheet's one table, in a list, when the user chose its symbol column by number.

    The data begins at the first row that has several filled cells, one of them a number. The
    nearest row of several cells above that, if any, is the header. The list is empty if there is no
    such table.
    """
    header: list[str] = []
    for line, row in rows.items():
        if sum(map(bool, row)) > 1 and any(map(NUMBER.fullmatch, row)):
            header = header or [f"column {position + 1}" for position in range(len(row))]
            later = {other: cells for other, cells in rows.items() if other >= line and any(cells)}
            columns = columns_of(header, chosen)
            return [Table(header, columns, separator, rows=later)] if "symbol" in columns else []
        header = row if sum(map(bool, row)) > 1 else header
    return []


def _begins_another(row: list[str], table: Table, is_set_off: bool) -> bool:
    """Return whether `row` ends a broker's `table` by being the header of a different section.

    Such a row has three or more cells of words, and no symbol in the symbol column. It must also
    follow an empty line or a title (`is_set_off`), or have the cell "Header".
    """
    cells = [cell for cell in row if cell]
    is_words = len(cells) >= 3 and not any(re.search(r"\d|^-", cell) for cell in cells)
    is_header = is_words and (is_set_off or "Header" in cells)
    return table.is_from_a_broker and is_header and not row[table.columns["symbol"]].isupper()


def _decimal_mark(table: Table) -> DecimalMark:
    """Decide whether a table's decimal mark is a point or a comma, from all of its numbers.

    Raises InvalidInput if a number such as 1.200, in a file separated by semicolons, is ambiguous.
    """
    cells = [cell for row in table.rows.values() for cell in row if NUMBER.fullmatch(cell)]
    cells = [cell for cell in cells if not re.fullmatch(r"\d\d?\.\d\d?\.\d{2,4}", cell)]  # dates
    try:
        mark = decimal_mark([pa.array(cells or ["0"], TEXT)], [], table.separator)
    except InvalidInput:  # only 1,000 and the like, and not between semicolons
        return "point"
    is_grouped = any(re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", cell) for cell in cells)
    if (
        mark == "point"
        and table.separator == ";"
        and is_grouped
        and not any(re.search(r"\.(\d\d?|\d{4,})$", cell) for cell in cells)
    ):
        raise InvalidInput("A number such as 1.200 may be a thousand. Write it without that mark.")
    return mark
