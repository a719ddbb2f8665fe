"""Reads a broker's file of positions, and refuses or notes what is ambiguous or does not add up."""

from typing import NamedTuple

from app.core.errors import InvalidInput
from app.core.text import some_of
from app.portfolios.files.arithmetic import check_rows, check_totals
from app.portfolios.files.finding_columns import find_shares, find_side
from app.portfolios.files.repeats import (
    check_repeats,
    last_date_only,
    refuse_trades,
    without_lots,
    without_summary_account,
)
from app.portfolios.files.sides import apply_sides
from app.watchlists.columns import Chosen
from app.watchlists.reading import ListedSymbol, as_list
from app.watchlists.rows import Row, read_rows
from app.watchlists.tables import NUMBER, Rows, Table, read_tables


class PositionList(NamedTuple):
    """The positions read from a broker's file, with notes for the user on how it was read."""

    entries: list[ListedSymbol]
    notes: list[str]  # what was left out, and what was assumed


def read_positions(content: bytes, chosen: Chosen | None = None) -> PositionList:
    """Read the positions in a broker's file, or raise `InvalidInput` if it cannot be trusted.

    `chosen` maps roles, such as "shares", to the columns that the user named for them.
    """
    chosen, notes = chosen or {}, list[str]()
    tables, first_sheet = read_tables(content, chosen)
    if not tables:
        raise _no_table(first_sheet, chosen)
    for table in tables:
        notes += find_shares(table, chosen) + find_side(table, chosen)
    with_shares = [table for table in tables if "shares" in table.columns]
    rows: list[Row] = []
    for table in with_shares or tables:
        if rows and not table.titles and _is_continuation(rows[-1], table):
            table.titles = rows[-1].headings
        rows += read_rows(table)
    refuse_trades(rows, chosen)
    rows = without_lots(last_date_only(rows, notes))
    notes += apply_sides([row for row in rows if not row.left_out_as])
    rows = without_summary_account(rows, notes)
    positions = [row for row in rows if not row.left_out_as]
    notes += check_rows(positions)
    has_true_total = check_totals(rows, notes)
    notes += check_repeats(positions, has_true_total=has_true_total)
    if rows and not positions and all(row.left_out_as in ("total", "cash balance") for row in rows):
        raise InvalidInput(
            "The file holds only cash. If all was sold, give SYMBOL=0 alone instead."
        )
    entries, left_out = as_list(rows)
    return PositionList(entries, list(dict.fromkeys(filter(None, [left_out, *notes]))))


def _is_continuation(last: Row, table: Table) -> bool:
    """Return whether `table` continues the table of the row `last`, as after a page break."""
    return table.header == last.table.header and last.left_out_as != "total"


def _no_table(rows: Rows, chosen: Chosen) -> InvalidInput:
    """Return the error for a file in which no table of positions was recognised.

    The message lists what look like the file's column names, and says how to use `--column`.
    """
    without_numbers = [row for row in rows.values() if not any(map(NUMBER.fullmatch, row))]
    widest = max(([cell for cell in row if cell] for row in without_numbers), key=len, default=[])
    if not any(map(any, rows.values())):
        return InvalidInput("The file is empty.")
    cause = "No header with a column of symbols was found."
    if names := [repr(name[:40]) for name in chosen.values() if name]:
        cause = f"No header has a column of symbols and the columns {some_of(names)}."
    if len(widest) > 1:
        cause += f" The columns are {some_of([repr(name[:40]) for name in widest], 20)}."
    return InvalidInput(
        f"{cause} Say which is which with `--column symbol=NAME --column shares=NAME`. "
        "A column's number, from 1, serves as its name."
    )
