"""Reads a list of instruments: plain symbols, a broker's export, a sheet, or JSON."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from app.core.errors import InvalidInput
from app.markets.calendar_names import calendar_names
from app.watchlists.rows import Row, read_rows
from app.watchlists.skipping import ISIN, Skipped, describe_skipped
from app.watchlists.tables import MOST_ROWS, Rows, check_length, read_tables, unguarded

__all__ = ["MOST_ROWS", "ListedSymbol", "SymbolList", "as_list", "check_length", "read_list"]


class ListedSymbol(NamedTuple):
    """An entry in a list of instruments: its line, and its fields by role, such as "symbol"."""

    line: int
    fields: dict[str, str]  # `shares` and `value` are plain numbers, if they could be read


class SymbolList(NamedTuple):
    """The entries of a list of instruments, with a sentence on the rows that were left out."""

    entries: list[ListedSymbol]
    left_out: str | None = None  # one sentence


def read_list(content: bytes) -> SymbolList:
    """Read the symbols in a file, and say which rows were left out, such as cash and totals."""
    tables, first_sheet = read_tables(content)
    if tables:
        return as_list([row for table in tables for row in read_rows(table)])
    if content.lstrip()[:1] in (b"[", b"{"):
        raise InvalidInput("Give a JSON list of symbols, or of objects with a symbol each.")
    return _checked(SymbolList(_plain_symbols(first_sheet)))


def as_list(rows: Sequence[Row]) -> SymbolList:
    """Turn a table's rows into a list of symbols, with a sentence on the rows that were left out.

    Those are rows such as cash and totals. Raises an error if no ticker remains, or too many do.
    """
    entries = [ListedSymbol(row.line, row.fields) for row in rows if not row.left_out_as]
    skipped = [
        Skipped(kind, row.fields["symbol"] or row.fields.get("name", ""), row.amount("value"))
        for row in rows
        if (kind := row.left_out_as)
    ]
    if not entries and any(ISIN.fullmatch(row.label) for row in skipped):
        raise _no_tickers()
    return _checked(SymbolList(entries, describe_skipped(skipped)))


def _checked(listed: SymbolList) -> SymbolList:
    """Return the list, or raise an error if it is empty, is too long or holds only ISINs."""
    check_length(len(listed.entries))
    symbols = [entry.fields.get("symbol", "") for entry in listed.entries]
    if not symbols:
        raise InvalidInput(f"The list holds no symbols. {listed.left_out or ''}".strip())
    if all(ISIN.fullmatch(symbol) for symbol in symbols):
        raise _no_tickers()
    return listed


def _no_tickers() -> InvalidInput:
    return InvalidInput(
        "The list has ISINs, which are not tickers: one fund has several listings. "
        "Add a symbol column, with tickers such as VUSA.L."
    )


def _plain_symbols(rows: Rows) -> list[ListedSymbol]:
    """Read a list without a header: one or several symbols to a line, and perhaps a # comment."""
    lines = {line: ",".join(row).partition("#")[0] for line, row in rows.items()}
    words = {line: re.findall(r"[^\s,;]+", text) for line, text in lines.items()}
    later = [word for line_words in words.values() for word in line_words[1:]]
    mixed_case = any(word not in (word.upper(), word.lower()) for word in later)
    if mixed_case or set(later) & set(calendar_names()):
        raise InvalidInput(
            "The list has more than symbols in it. Give it a header row that names the columns: "
            "symbol, and any of name, calendar, provider, tags and shares."
        )
    return [
        ListedSymbol(line, {"symbol": unguarded(word)})
        for line, line_words in words.items()
        for word in line_words
    ]
