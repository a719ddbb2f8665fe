"""Reads JSON and JSON Lines, finding the tables of bars wherever the document keeps them."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import pyarrow as pa

from app.core.errors import InvalidInput, TooLarge
from app.imports.files import limits
from app.imports.files.headers import role_of
from app.imports.files.sheet import TEXT, Sheet, sheet_from_rows

# Numbers stay as text, so that every format goes through one parser.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
_CLOSE_BEFORE_HIGH = ("klines", "m1", "m5")  # where Eastmoney and Tencent keep their bars


def read_json(content: bytes) -> list[Sheet]:
    """Return a sheet for each table that is found in a JSON or JSON Lines document."""
    limits.check_limit(content.count(b"{") + content.count(b"["), limits.MOST_ROWS, "rows")
    text = content.decode().lstrip()
    try:
        document, end = _DECODER.raw_decode(text)
        if text[end:].strip():
            return _json_lines(content.decode())
        return list(_tables(document, None, 0))
    except json.JSONDecodeError as error:
        raise InvalidInput(f"The JSON is broken at line {error.lineno}: {error.msg}.") from None
    except RecursionError:
        raise TooLarge(f"The JSON is nested over the limit of {limits.DEEPEST_JSON}.") from None
    except UnicodeError:
        raise InvalidInput("The JSON holds text that is not valid Unicode.") from None


def _json_lines(text: str) -> list[Sheet]:
    """Return the sheets in a text with one JSON value on each line: a bar, or a page of bars."""
    records, lines = [], []
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip():
            try:
                records.append(_DECODER.decode(line))
            except json.JSONDecodeError as error:
                raise InvalidInput(f"The JSON is broken at line {number}: {error.msg}.") from None
            lines.append(number)
    if _is_record(records[0]) or isinstance(records[0], list):
        return [_from_records("JSON Lines", records, None, lines)]
    return list(_tables(records, None, 0))  # a vendor's pages, one to a line


def _tables(node: Any, symbol: str | None, depth: int) -> Iterator[Sheet]:
    """Yield a sheet (a grid of text cells) for each table at or below a JSON node.

    `symbol` is the ticker that an enclosing object states, if any, and `depth` is the node's level
    of nesting.
    """
    limits.check_limit(depth, limits.DEEPEST_JSON, "levels of nesting")
    if isinstance(node, list) and node:
        if any(map(_is_record, node[:100])) or _is_flat_list(node[0]):
            yield _from_records("JSON", node, symbol)
        else:
            for child in node:
                yield from _tables(child, symbol, depth + 1)
    elif isinstance(node, dict):
        yield from _object_tables(node, _stated_symbol(node) or symbol, depth)


def _object_tables(node: dict[str, Any], symbol: str | None, depth: int) -> Iterator[Sheet]:
    """Yield a sheet for each table in a JSON object.

    The object may be a single bar, pandas' "split" form, columns by name, bars keyed by their time,
    or a wrapper around further tables.
    """
    first = next(iter(node.values()), None)
    columns = {name: cells for name, cells in node.items() if isinstance(cells, list | dict)}
    if _is_record(node):
        yield _from_records("JSON", [node], symbol)
    elif _is_flat_list(node.get("columns")) and isinstance(node.get("data"), list):
        index = node.get("index")
        rows = [row if isinstance(row, list) else [] for row in node["data"]]
        records = [dict(zip(map(_cell, node["columns"]), row, strict=False)) for row in rows]
        if isinstance(index, list) and len(index) == len(records):
            records = [{"": key, **record} for key, record in zip(index, records, strict=True)]
        yield _from_records("JSON", records, symbol)
    elif _names_prices(columns):
        yield _from_records("JSON", _transposed(columns), symbol)
    elif _is_record(first):
        keyed = [{"": key, **record} for key, record in node.items() if isinstance(record, dict)]
        yield _from_records("JSON", keyed, symbol)
    else:
        times = {name: cells for name, cells in columns.items() if role_of(name) == "timestamp"}
        for key, child in columns.items():
            if key in _CLOSE_BEFORE_HIGH and isinstance(child, list) and _has_local_times(child):
                yield _chinese_rows(child, _cell(node.get("code")) or symbol)
                continue
            is_symbol = key == key.upper() or key[-6:].isdigit()
            for sheet in _tables(child, key if is_symbol else symbol, depth + 1):
                yield _with_times(sheet, times)


def _has_local_times(records: list[Any]) -> bool:
    """Return whether the first record begins with a written date, and not an epoch number.

    This tells Chinese vendors' records, which put the close before the high, from other vendors'
    records under the same JSON key, "klines".
    """
    first = records[0] if records else None
    start = first[0] if isinstance(first, list) and first else first
    return isinstance(start, str) and start.startswith(("19", "20"))


def _chinese_rows(records: list[Any], symbol: str | None) -> Sheet:
    """Build a sheet from Eastmoney's or Tencent's records, which put the close before the high.

    Each record is a list or a comma-joined text, whose first six cells have no names.
    """
    names = ["timestamp", "open", "close", "high", "low", "volume"]
    cells = (record if isinstance(record, list) else _cell(record).split(",") for record in records)
    rows = [[*map(_cell, row), *[""] * len(names)][: len(names)] for row in cells]
    return sheet_from_rows("JSON", rows, names=names, symbol=symbol)


def _with_times(sheet: Sheet, times: dict[str, Any]) -> Sheet:
    """Return the sheet with a column of times added, if a list in `times` is as long as the sheet.

    Some documents keep the times a level or two above the prices.
    """
    for name, cells in times.items():
        if sheet.names and isinstance(cells, list) and len(cells) == len(sheet.lines):
            column = pa.array(map(_cell, cells), TEXT)
            return replace(sheet, columns=[column, *sheet.columns], names=[name, *sheet.names])
    return sheet


def _transposed(columns: dict[str, Any]) -> list[dict[str, Any]]:
    """Turn JSON columns, each a list or an object keyed by row, into one record for each row."""
    if len({len(cells) for name, cells in columns.items() if role_of(name)}) > 1:
        raise InvalidInput("The JSON's columns differ in length.")
    records: dict[object, dict[str, Any]] = {}
    for name, cells in columns.items():
        for key, cell in cells.items() if isinstance(cells, dict) else enumerate(cells):
            records.setdefault(key, {"": key})[name] = cell
    return list(records.values())


def _from_records(
    description: str, records: list[Any], symbol: str | None, lines: Sequence[int] | None = None
) -> Sheet:
    """Build a sheet from JSON records, which are either lists of cells or objects."""
    if isinstance(records[0] if records else None, list):
        rows = [list(map(_cell, row)) if isinstance(row, list) else [] for row in records]
        return sheet_from_rows(description, rows, lines=lines, symbol=symbol)
    objects = [record if isinstance(record, dict) else {} for record in records]
    names = list(dict.fromkeys(name for record in objects for name in record))
    limits.check_limit(len(names) * len(objects), limits.MOST_CELLS, "cells")
    rows = [[_cell(record.get(name)) for name in names] for record in objects]
    return sheet_from_rows(description, rows, lines=lines, names=names, symbol=symbol)


def _stated_symbol(node: dict[str, Any]) -> str | None:
    for name, value in node.items():
        if name.lower() in ("symbol", "ticker") and isinstance(value, str):
            return value
    return None


def _names_prices(node: dict[str, Any]) -> bool:
    """Return whether a JSON object has keys that name a high and a low."""
    return len(node) < 1000 and {"high", "low"} <= {role_of(name) for name in node}


def _is_record(node: Any) -> bool:
    """Return whether a JSON node is an object of plain values that could be one bar."""
    if not isinstance(node, dict) or any(isinstance(value, list) for value in node.values()):
        return False
    return sum(isinstance(v, str) and v[:1].isdigit() for v in node.values()) >= 4 or (
        _names_prices({name: v for name, v in node.items() if not isinstance(v, dict)})
    )


def _is_flat_list(node: Any) -> bool:
    """Return whether a JSON node is a list of several values that begins with text or a number."""
    return isinstance(node, list) and len(node) > 1 and isinstance(node[0], str)


def _cell(value: Any) -> str:
    """Return a JSON value as a cell's text: "" for null, and "[nested]" for a list or an object."""
    if isinstance(value, str):
        return value
    return "" if value is None else "[nested]" if isinstance(value, list | dict) else str(value)
