"""Reads a table's rows by the roles of its columns, and tells which of them are instruments."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from app.markets.currencies import known_code
from app.watchlists.columns import currency_in
from app.watchlists.skipping import kind_to_skip
from app.watchlists.spellings import vendor_spelling
from app.watchlists.tables import Table, unguarded

_MOST_HEADINGS = 20
_AMOUNTS = ("shares", "short_shares", "price", "value")
_CODE_AND_NAME = re.compile(r"(\d{4,6}|\d{3}[A-Z])\s+[^\x00-\x7f].*")
_ACCOUNT_NUMBER = re.compile(r"(?!S[HZ]\.?\d{6}$)[A-Z]{0,3}[-\dX*]{7,}")
_HEADING_IN_CAPITALS = re.compile(r"(LONG|SHORT)S?|.* .*")


@dataclass
class Row:
    """A row of a list of instruments or positions, with its cells labelled by their roles."""

    table: Table
    line: int
    cells: list[str]
    fields: dict[str, str]  # by role. Amounts are plain numbers, if they could be read
    headings: tuple[str, ...]  # above it since the last total, such as "Short positions"
    left_out_as: str | None  # such as "total" or "cash balance"; None for an instrument

    def amount(self, role: str) -> float | None:
        """Return the row's number in the column with `role`, such as "shares", or None."""
        text = self.fields.get(role, "")
        return float(text) if re.fullmatch(r"-?\d+(\.\d*)?(e[-+]\d+)?", text) else None


def read_rows(table: Table) -> Iterator[Row]:
    """Yield the table's rows, without its headings, footnotes and account numbers."""
    columns, headings = table.columns, table.titles
    numbers = {role: table.numbers(columns[role]) for role in _AMOUNTS if role in columns}
    for line, row in table.rows.items():
        fields = {role: unguarded(row[position]) for role, position in columns.items()}
        fields |= {
            role: repr(by_line[line]) for role, by_line in numbers.items() if line in by_line
        }
        if match := _CODE_AND_NAME.fullmatch(fields["symbol"]):
            fields["symbol"] = match[1]
        cells, kind = [cell for cell in row if cell] or [""], None
        if table.is_from_a_broker:
            symbol = vendor_spelling(fields["symbol"], fields.get("exchange", ""))
            totals = (cell for cell in cells if cell.lower() in ("total", "subtotal"))
            kind = kind_to_skip(symbol, fields, next(totals, cells[0]))
            kind = None if table.is_json and kind == "unlisted holding" else kind
        if len(cells) == 1 and not table.is_json and _is_heading(cells[0], table):
            is_total, headings = kind == "total", headings[-_MOST_HEADINGS:]
            headings = _after_total(headings, cells) if is_total else (*headings, cells[0])
        elif not (_ACCOUNT_NUMBER.fullmatch(fields["symbol"]) and _has_no_amount(fields)):
            yield Row(table, line, row, fields | _currencies(table, fields), headings, kind)
            headings = _after_total(headings, cells) if kind == "total" else headings


def _after_total(headings: tuple[str, ...], cells: list[str]) -> tuple[str, ...]:
    """Return the section headings of a broker's statement that still apply below a total row.

    `cells` is that row's text. "Total stocks" ends the heading "Stocks", a bare "Subtotal" ends
    none, and "Total" ends all.
    """
    text = " ".join(cells).casefold()
    for position, heading in reversed(list(enumerate(headings))):
        if heading.casefold() in text:
            return headings[:position]
    return headings if "sub" in text else ()


def _is_heading(text: str, table: Table) -> bool:
    """Return whether a row with nothing but `text` is a heading or a footnote, and not a symbol."""
    if table.is_from_a_broker:
        is_symbol = text == text.upper() and text.isascii()
        return not is_symbol or bool(_HEADING_IN_CAPITALS.fullmatch(text))
    return len(table.columns) > 1 and len(text.split()) > 3


def _has_no_amount(fields: dict[str, str]) -> bool:
    """Return whether a row has a column of shares that is empty or holds only dashes."""
    return "shares" in fields and not fields["shares"].strip("-")


def _currencies(table: Table, fields: dict[str, str]) -> dict[str, str]:
    """Return a row's currency fields, leaving out any that the file does not give.

    `currency` is the row's own currency, or one named anywhere in the header. `price_currency` is
    the code of the unit that the row's price is in.
    """
    price_header = [table.header[table.columns["price"]]] if "price" in table.columns else []
    currencies = {
        "currency": fields.get("currency") or currency_in(table.header),
        "price_currency": known_code(currency_in(price_header) or fields.get("currency", "")),
    }
    return {role: currency for role, currency in currencies.items() if currency}
