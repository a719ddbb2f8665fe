"""Finds the tables of bars in a file, and the symbol that each table belongs to."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from app.core.errors import InvalidInput
from app.imports.files.cells import Cells, data_cells
from app.imports.files.containers import read_sheets
from app.imports.files.dialects import restated
from app.imports.files.layout import Layout, NotBars, find_layouts
from app.imports.files.names import stored_spelling, symbol_in_path
from app.imports.files.options import DecimalMark, ReadOptions
from app.imports.files.sheet import Sheet
from app.markets.symbols import bare_symbol, chinese_listing, normalize_symbol


@dataclass(frozen=True, eq=False)
class Table:
    """The rows that one sheet has for one symbol, still as text."""

    symbol: str | None
    sheet: Sheet
    layout: Layout
    cells: Cells
    decimal: DecimalMark
    spelling: str | None = None  # the symbol as the sheet's symbol column writes it


class NoRows(NotBars):
    """The error for a file or sheet without rows, as some exporters write for a closed day."""


class NoSymbol(InvalidInput):
    """The error for a file that does not say which symbol it holds, when the user gave none."""


def find_tables(
    content: bytes, options: ReadOptions, note: Callable[[str], None], file_name: str = ""
) -> list[Table]:
    """Return the tables of bars in a file, one for each sheet and symbol.

    Sheets without bars are skipped, and `note` is called with a sentence about them. Raises NotBars
    if no sheet has bars.
    """
    if len(content) < 100 and not content.strip():
        raise NoRows("No bars found: the file is empty.")
    tables: list[Table] = []
    passed_over = []
    for as_read in read_sheets(content):
        sheet = restated(replace(as_read, file_name=file_name))
        try:
            sheet_tables = [
                table
                for layout in find_layouts(sheet, options)
                for table in _split_by_symbol(sheet, layout, options)
            ]
            if not sheet_tables:
                raise NoRows("No bars found: the file has a header but no rows.")
            tables += sheet_tables
        except NotBars as error:
            passed_over.append((sheet.description, error))
    if not tables:
        raise next((why for _, why in passed_over), NotBars("No bars found in the file."))
    if empty := sum(isinstance(why, NoRows) for _, why in passed_over):
        note(f"Passed over {empty:,} members or sheets that have a header but no rows.")
    for description, why in passed_over:
        if not isinstance(why, NoRows):
            note(f"Passed over {description}. {why}")
    return tables


def _split_by_symbol(sheet: Sheet, layout: Layout, options: ReadOptions) -> Iterator[Table]:
    """Yield a table for each symbol in a sheet's symbol column, or else one for the whole sheet."""
    cells = data_cells(sheet, layout)
    if not len(cells.lines):
        return
    mark = cells.decimal_mark(sheet.separator, options)
    if "symbol" not in cells.text:
        stated = None if "symbol" in options.columns else layout.symbol or sheet.symbol
        yield Table(stated and bare_symbol(stated), sheet, layout, cells, mark)
        return
    encoded = cells.text["symbol"].dictionary_encode()
    spellings = [name.upper() for name in encoded.dictionary.to_pylist()]
    names = _distinct_symbols(spellings)
    spelled = dict(zip(names, spellings, strict=True))
    symbols, merged = np.unique(names, return_inverse=True)
    owner = merged[encoded.indices.to_numpy()]
    if "" in names and len(symbols) > 2:
        raise InvalidInput(
            f"Line {cells.lines[owner == 0][0]} has no symbol, in a file of several."
        )
    if "" in names:  # the one symbol is written on some rows only
        yield Table(str(symbols[-1]) or None, sheet, layout, cells, mark)
        return
    groups = np.split(np.argsort(owner, kind="stable"), np.bincount(owner).cumsum()[:-1])
    for symbol, positions in zip(symbols.tolist(), groups, strict=True):
        yield Table(symbol, sheet, layout, cells.take(positions), mark, spelled[symbol])


def _distinct_symbols(spellings: list[str]) -> list[str]:
    """Return each symbol in `spellings` without its market suffix, as in SPY for SPY.US.

    A Chinese code that occurs for both Shanghai and Shenzhen keeps its market, to tell them apart.
    """
    listings = set(filter(None, map(chinese_listing, spellings)))
    markets = Counter(listing.code for listing in listings)
    return [
        spelling if markets[bare_symbol(spelling)] > 1 else bare_symbol(spelling)
        for spelling in spellings
    ]


def with_symbols(tables: list[Table], path: str, watched: Collection[str]) -> list[Table]:
    """Return the tables, each with the symbol that it should be stored under.

    A symbol that the table states is kept. Its market suffix, as in SPY.US, is normally dropped
    unless that spelling is among the `watched` symbols. A table that states none takes it from its
    file's name in an archive or from `path`. If those give none either, its symbol stays None.
    """

    def symbol_of(table: Table) -> str | None:
        if table.spelling and table.spelling != table.symbol:
            return stored_spelling(table.spelling, watched)
        if table.symbol:
            return table.symbol
        member = table.sheet.member.strip()
        return ("." in member and symbol_in_path(member, watched)) or symbol_in_path(path, watched)

    return [replace(table, symbol=symbol_of(table)) for table in tables]


def tables_by_symbol(
    tables: list[Table], symbol: str | None, notes: list[str]
) -> dict[str, list[Table]]:
    """Group a file's tables by symbol or, if the user gave `symbol`, keep only that symbol's.

    What was left out is added to `notes`. Raises NoSymbol if neither a table nor the user gives a
    symbol, and InvalidInput if the file holds only other symbols.
    """
    named = sorted({table.symbol for table in tables if table.symbol})
    if symbol is None:
        if any(table.symbol is None for table in tables):
            raise NoSymbol(
                "The file does not say which symbol it holds. Give --symbol. If the files are of "
                "different funds, name each after its symbol, or import them one by one."
            )
        grouped: dict[str, list[Table]] = {}
        for table in tables:
            grouped.setdefault(normalize_symbol(table.symbol or ""), []).append(table)
        return grouped
    symbol = normalize_symbol(symbol)
    matching = [table for table in tables if table.symbol in (None, symbol, bare_symbol(symbol))]
    mention = re.compile(rf"(?<![A-Z0-9]){re.escape(bare_symbol(symbol))}(?![A-Z0-9])")
    by_name = [table for table in matching if mention.search(table.sheet.member.upper())]
    if 0 < len(by_name) < len(matching):
        notes.append(f"Only the sheets or members named after {symbol} were read.")
        matching = by_name
    others = ", ".join(
        [name[:32] for name in named if name not in (symbol, bare_symbol(symbol))][:10]
    )
    if not matching:
        raise InvalidInput(
            f"The file holds {others}, not {symbol}. To store it as {symbol} all the same, "
            "ignore its symbols with --column symbol=."
        )
    if others:
        notes.append(f"Only {symbol} was read. The file also holds {others}.")
    return {symbol: matching}
