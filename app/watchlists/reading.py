"""Reads a list of instruments: plain symbols, a sheet with named columns, or JSON."""

import json
import re
from typing import NamedTuple

from app.core.errors import InvalidInput
from app.imports.files.containers import read_sheets
from app.imports.files.headers import role_of
from app.markets.calendar_names import calendar_names

_COLUMNS = {
    "symbol": "symbols tickers",
    "name": "name displayname fund fundname description security nome "
    "名称 简称 证券名称 基金名称 銘柄名 종목명",
    "calendar": "calendar exchange mic",
    "provider": "provider vendor source",
    "fallback_provider": "fallback fallbackprovider",
    "tags": "tags tag labels 标签",
}
_FIELDS = {name: field for field, names in _COLUMNS.items() for name in names.split()}
_KEPT_AS_TEXT = re.compile(r"""^=?"(.*)"$|^'(.*)$""")  # how spreadsheets guard leading zeros
_COMMENT = re.compile(rb"(?m)^[ \t]*#.*$")
_TITLE_ROWS = 20


class ListedSymbol(NamedTuple):
    line: int
    fields: dict[str, str]


def read_watchlist(content: bytes) -> list[ListedSymbol]:
    entries = _from_json(content) if content.lstrip()[:1] in (b"[", b"{") else _from_sheets(content)
    if not entries:
        raise InvalidInput("The list holds no symbols.")
    return entries


def _from_json(content: bytes) -> list[ListedSymbol]:
    try:
        document = json.loads(content)
    except (ValueError, RecursionError):
        raise InvalidInput("The list is not valid JSON.") from None
    items = document.get("instruments") if isinstance(document, dict) else document
    if not isinstance(items, list):
        raise InvalidInput("Give a JSON list of symbols, or of objects with a symbol each.")
    records = (item if isinstance(item, dict) else {"symbol": item} for item in items)
    return [
        ListedSymbol(
            number, {name: _text(value) for name, value in record.items() if name in _COLUMNS}
        )
        for number, record in enumerate(records, 1)
    ]


def _text(value: object) -> str:
    return ",".join(map(str, value)) if isinstance(value, list) else str(value or "")


def _from_sheets(content: bytes) -> list[ListedSymbol]:
    is_text = b"\0" not in content and not content.startswith(b"PK")
    tables = []
    for sheet in read_sheets(_COMMENT.sub(b"", content) if is_text else content):
        rows = dict(zip(sheet.lines.tolist(), sheet.head(len(sheet.lines)), strict=True))
        tables.append(({0: sheet.names} if sheet.names else {}) | rows)
    named = [entries for rows in tables if (entries := _under_header(rows)) is not None]
    if named:
        return [entry for entries in named for entry in entries]
    return _plain(tables[0]) if tables else []


def _field(cell: str) -> str | None:
    name = re.sub(r"[\W_]", "", cell.casefold())
    return _FIELDS.get(name) or ("symbol" if len(name) > 1 and role_of(cell) == "symbol" else None)


def _under_header(rows: dict[int, list[str]]) -> list[ListedSymbol] | None:
    for header_line, header in list(rows.items())[:_TITLE_ROWS]:
        fields = [_field(cell) for cell in header]
        # In a plain list, SYM or RIC further down is a symbol.
        is_first = header_line == min((line for line, row in rows.items() if any(row)), default=0)
        if "symbol" in fields and (
            is_first or header[fields.index("symbol")] not in ("SYM", "RIC")
        ):
            columns = {field: fields.index(field) for field in fields if field}
            return [
                ListedSymbol(
                    line, {field: _unguarded(row[column]) for field, column in columns.items()}
                )
                for line, row in rows.items()
                if line > header_line and any(row) and row != header
            ]
    return None


def _plain(rows: dict[int, list[str]]) -> list[ListedSymbol]:
    """Symbols, one or several to a line, perhaps with a comment after them."""
    lines = {line: ",".join(row).partition("#")[0] for line, row in rows.items()}
    words = {line: re.findall(r"[^\s,;]+", text) for line, text in lines.items()}
    later = [word for own in words.values() for word in own[1:]]
    mixed_case = any(word not in (word.upper(), word.lower()) for word in later)
    if mixed_case or set(later) & set(calendar_names()):
        raise InvalidInput(
            "The list has more than symbols in it. Give it a header row that names the columns: "
            "symbol, and any of name, calendar, provider and tags."
        )
    return [
        ListedSymbol(line, {"symbol": _unguarded(word)})
        for line, own in words.items()
        for word in own
    ]


def _unguarded(cell: str) -> str:
    return _KEPT_AS_TEXT.sub(lambda match: match[1] or match[2] or "", cell.strip())
