"""Reads a list of instruments or positions: plain symbols, a broker's export, a sheet, or JSON."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from app.core.errors import InvalidInput, TooLarge
from app.imports.files.containers import read_sheets
from app.imports.files.numbers import decimal_mark, parse_numbers
from app.imports.files.options import DecimalMark
from app.imports.files.sheet import TEXT
from app.markets.calendar_names import calendar_names
from app.watchlists.columns import columns_of, currency_in
from app.watchlists.skipping import ISIN, Skipped, describe_skipped, kind_to_skip
from app.watchlists.spellings import vendor_spelling

MOST_ROWS = 20_000
_JSON_FIELDS = ("symbol", "name", "calendar", "provider", "fallback_provider", "tags")
_KEPT_AS_TEXT = re.compile(r"""^=?"(.*)"$|^'(.*)$""")  # how spreadsheets guard leading zeros
# TradingView's sections too, but not a column of numbers.
_COMMENT = re.compile(rb"###[^,\r\n]*|^[ \t]*#(?![,;\t\d])[^\r\n]*", re.MULTILINE)
_NUMBER = re.compile(r"[-+($€£¥]*[\d.,]+\)?")
_SHORT = ("short", "sell", "s", "sht", "空", "卖")
_LONG = ("long", "buy", "l", "b", "多", "买", "")
_BUY_OR_SELL = re.compile(r"(you )?(buy|sell|bought|sold)\b|.*[买卖][入出]", re.IGNORECASE)

Rows = dict[int, list[str]]  # by line


class ListedSymbol(NamedTuple):
    line: int
    fields: dict[str, str]  # `shares` and `value` are plain numbers, if they could be read


class SymbolList(NamedTuple):
    entries: list[ListedSymbol]
    left_out: str | None = None  # one sentence


@dataclass
class _Section:
    """A table, under a header that names a column of symbols."""

    header: list[str]
    columns: dict[str, int]
    separator: str | None
    rows: Rows = field(default_factory=dict)

    @property
    def is_from_a_broker(self) -> bool:
        return not self.columns.keys().isdisjoint({"shares", "value", "type"})


def read_list(content: bytes) -> SymbolList:
    is_json = content.lstrip()[:1] in (b"[", b"{")
    found = SymbolList(_from_json(content)) if is_json else _from_sheets(content)
    check_length(len(found.entries))
    symbols = [entry.fields.get("symbol", "") for entry in found.entries]
    if not symbols:
        raise InvalidInput(f"The list holds no symbols. {found.left_out or ''}".strip())
    if all(ISIN.fullmatch(symbol) for symbol in symbols):
        raise _no_tickers()
    return found


def check_length(rows: int) -> None:
    if rows > MOST_ROWS:
        raise TooLarge(f"The list has {rows:,} rows, and the limit is {MOST_ROWS:,}. Split it.")


def _no_tickers() -> InvalidInput:
    return InvalidInput(
        "The list has ISINs, which are not tickers: one fund has several listings. "
        "Add a symbol column, with tickers such as VUSA.L."
    )


def _from_json(content: bytes) -> list[ListedSymbol]:
    try:
        document = json.loads(content)
    except (ValueError, RecursionError):
        raise InvalidInput("The list is not valid JSON.") from None
    items = document.get("instruments") if isinstance(document, dict) else document
    if not isinstance(items, list):
        raise InvalidInput("Give a JSON list of symbols, or of objects with a symbol each.")
    check_length(len(items))
    records = (item if isinstance(item, dict) else {"symbol": item} for item in items)
    return [
        ListedSymbol(number, {name: _text(record[name]) for name in _JSON_FIELDS if name in record})
        for number, record in enumerate(records, 1)
    ]


def _text(value: object) -> str:
    return ",".join(map(str, value)) if isinstance(value, list) else str(value or "")


def _from_sheets(content: bytes) -> SymbolList:
    if b"\0" not in content and not content.startswith(b"PK"):
        check_length(content.strip().count(b"\n"))
        content = _COMMENT.sub(b"", content)
    tables, sections = [], []
    for sheet in read_sheets(content):
        check_length(len(sheet.lines) - 2)
        rows = dict(zip(sheet.lines.tolist(), sheet.head(len(sheet.lines)), strict=True))
        tables.append(({0: sheet.names} if sheet.names else {}) | rows)
        sections += _sections(tables[-1], sheet.separator)
    if not sections:
        return SymbolList(_plain(tables[0]) if tables else [])
    # A statement's trades name symbols and quantities too, and are not held.
    sections = [one for one in sections if "trade" not in one.columns] or sections
    sections = [one for one in sections if "shares" in one.columns] or sections
    sections = [one for one in sections if "dated" not in one.columns] or sections
    read = [row for section in sections for row in _read(section)]
    skipped = [row for row in read if isinstance(row, Skipped)]
    entries = [row for row in read if isinstance(row, ListedSymbol)]
    if not entries and any(ISIN.fullmatch(one.label) for one in skipped):
        raise _no_tickers()
    return SymbolList(entries, describe_skipped(skipped))


def _sections(rows: Rows, separator: str | None) -> list[_Section]:
    sections: list[_Section] = []
    current, after_gap = None, True
    for line, row in rows.items():
        cells = [cell for cell in row if cell]
        has_numbers = any(map(_NUMBER.fullmatch, cells))
        columns = {} if has_numbers else columns_of(row)
        if "isin" in columns:
            columns.setdefault("symbol", columns["isin"])
        # In a list, SYM or RIC further down is a symbol.
        is_header = len(columns) > 1 or (
            not sections and (after_gap or not "".join(cells).isupper())
        )
        if "symbol" in columns and (is_header or (current and row == current.header)):
            sections.append(current := _Section(row, columns, separator))
        elif current and current.is_from_a_broker and _begins_another(row, current, after_gap):
            current = None
        elif current and cells:
            current.rows[line] = row
        after_gap = not cells and (after_gap or bool(sections))
    return sections


def _begins_another(row: list[str], section: _Section, after_gap: bool) -> bool:
    """Whether it is the header of a table without symbols."""
    cells = [cell for cell in row if cell]
    is_words = len(cells) >= 3 and not any(re.search(r"\d|^-", cell) for cell in cells)
    is_set_off = after_gap or "Header" in cells
    return is_words and is_set_off and not row[section.columns["symbol"]].isupper()


def _read(section: _Section) -> Iterator[ListedSymbol | Skipped]:
    records = {
        line: {name: _unguarded(row[column]) for name, column in section.columns.items()}
        for line, row in section.rows.items()
    }
    _make_numbers_plain(section, list(records.values()))
    has_summaries = any("Summary" in row for row in section.rows.values())
    for line, fields in records.items():
        cells = [cell for cell in section.rows[line] if cell]
        is_prose = len(cells) == 1 and len(section.columns) > 1 and len(cells[0].split()) > 3
        if is_prose or (has_summaries and "Lot" in cells):
            continue
        symbol = vendor_spelling(fields["symbol"], fields.get("exchange", ""))
        label = next((cell for cell in cells if cell.lower() in ("total", "subtotal")), cells[0])
        kind = kind_to_skip(symbol, fields, label) if section.is_from_a_broker else None
        if (
            section.is_from_a_broker
            and len(cells) == 1
            and kind != "total"
            and not cells[0].isupper()
        ):
            continue  # a heading
        if kind:
            value = fields.get("value", "")
            amount = float(value) if re.fullmatch(r"-?\d+(\.\d*)?", value) else None
            yield Skipped(kind, fields["symbol"] or fields.get("name", ""), amount)
        else:
            yield ListedSymbol(line, _with_context(fields, section, section.rows[line]))


def _with_context(fields: dict[str, str], section: _Section, row: list[str]) -> dict[str, str]:
    """Adds `currency` from the header, and `doubt` if its amount is not to be trusted."""
    added = {"currency": fields.get("currency") or currency_in(section.header) or ""}
    named = max(position for position, name in enumerate(section.header) if name) + 1
    if any(map(_NUMBER.fullmatch, row[named:])):
        added["doubt"] = "The row has more cells than the header. Quote a number with commas."
    elif "trade" in section.columns and any(map(_BUY_OR_SELL.match, row)):
        added["doubt"] = "It is a trade, and not a position. Export the positions instead."
    elif fields.get("side", "").casefold() not in (*_SHORT, *_LONG):
        added["doubt"] = f"Its side, {fields['side'][:20]!r}, is neither long nor short."
    return fields | {name: value for name, value in added.items() if value}


def _make_numbers_plain(section: _Section, records: list[dict[str, str]]) -> None:
    for name in section.columns.keys() & {"shares", "value"} if records else ():
        # Accountants put a negative number in brackets, or its sign before the currency's.
        texts = [re.sub(r"^\((.*)\)$", r"-\1", record[name]) for record in records]
        texts = [re.sub(r"^([+-])\s*[$€£¥]", r"\1", text.replace("\u2212", "-")) for text in texts]
        numbers, _unreadable = parse_numbers(pa.array(texts, TEXT), _decimal_mark(section))
        for record, number in zip(records, numbers.tolist(), strict=True):
            if np.isfinite(number):
                is_short = record.get("side", "").casefold() in _SHORT
                record[name] = repr(-abs(number) if is_short else number)


def _decimal_mark(section: _Section) -> DecimalMark:
    cells = [cell for row in section.rows.values() for cell in row if _NUMBER.fullmatch(cell)]
    try:
        mark = decimal_mark([pa.array(cells or ["0"], TEXT)], [], section.separator)
    except InvalidInput:  # only 1,000 and the like, and not between semicolons
        return "point"
    is_grouped = any(re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", cell) for cell in cells)
    if (
        mark == "point"
        and section.separator == ";"
        and is_grouped
        and not any(re.search(r"\.(\d\d?|\d{4,})$", cell) for cell in cells)
    ):
        raise InvalidInput("A number such as 1.200 may be a thousand. Write it without that mark.")
    return mark


def _plain(rows: Rows) -> list[ListedSymbol]:
    """Symbols, one or several to a line, perhaps with a comment after them."""
    lines = {line: ",".join(row).partition("#")[0] for line, row in rows.items()}
    words = {line: re.findall(r"[^\s,;]+", text) for line, text in lines.items()}
    later = [word for own in words.values() for word in own[1:]]
    mixed_case = any(word not in (word.upper(), word.lower()) for word in later)
    if mixed_case or set(later) & set(calendar_names()):
        raise InvalidInput(
            "The list has more than symbols in it. Give it a header row that names the columns: "
            "symbol, and any of name, calendar, provider, tags and shares."
        )
    return [
        ListedSymbol(line, {"symbol": _unguarded(word)})
        for line, own in words.items()
        for word in own
    ]


def _unguarded(cell: str) -> str:
    return _KEPT_AS_TEXT.sub(lambda match: match[1] or match[2] or "", cell.strip())
