"""Finds the column of shares and the long/short column in a broker's file with unusual headers."""

import re

from app.core.errors import InvalidInput
from app.core.text import some_of
from app.portfolios.files.arithmetic import is_about
from app.portfolios.files.sides import LONG, SHORT, is_flag, side_in
from app.watchlists.columns import Chosen, mentions_shares
from app.watchlists.tables import Table

# Columns that say long, short, buy or sell, and yet give no side.
_NO_SIDES = re.compile(r"term|period|gain|tax|rating|analyst|recommend|consensus|signal", re.I)
# "Sell" may be a button or advice, and "S" a class of share, so the column's name must help.
_NAMES_A_SIDE = re.compile(r"buy|sell|side|direction|\bb\W?s\b", re.IGNORECASE)
_NAMES_NO_TRADE = re.compile(r"advice|class|status", re.IGNORECASE)
_HELD_APART = re.compile(r"\bt1\b|t1_|collateral|pledged", re.IGNORECASE)


def find_shares(table: Table, chosen: Chosen) -> list[str]:
    """Find the table's column of shares, record it in `table.columns`, and return any notes.

    A column that the user named in `chosen` wins. Otherwise it is the column which, times the
    price, gives the value in every row, or else the one known by its header, or else the only
    nonzero column with a word for shares in its name. Raise `InvalidInput` if several columns have
    such a name, or if the table has neither shares nor values.
    """
    if "shares" in chosen and "shares" in table.columns:
        return []
    position = None if "shares" in chosen else _column_that_multiplies_out(table)
    if position is None and "shares" not in table.columns and "shares" not in chosen:
        position = _only_column_that_mentions_shares(table)
    if position is None and table.columns.keys().isdisjoint({"shares", "short_shares", "value"}):
        names = some_of([repr(name[:40]) for name in table.header if name], 20)
        raise InvalidInput(
            f"No column of shares was recognised among {names}. Say which it is with "
            "`--column shares=NAME`, or give `--column value=NAME` for amounts of money."
        )
    if position is None or position == table.columns.get("shares"):
        return _shares_held_apart(table)
    table.columns["shares"] = position
    return [
        f"The shares were read from the column {table.header[position][:40]!r}. If that is not "
        "the whole holding, give `--column shares=NAME`."
    ]


def find_side(table: Table, chosen: Chosen) -> list[str]:
    """Find a column that says long or short, record it in `table.columns`, and return any notes.

    Nothing is done if such a column is already known, or the user has set it in `chosen`.
    """
    if "side" in table.columns or "side" in chosen:
        return []
    for position, name in enumerate(table.header):
        words = {side_in(row[position], name) for row in table.rows.values()} - {"", "-", "--"}
        is_free = position not in (table.columns["symbol"], table.columns.get("name"))
        has_both = words.intersection(LONG) and not _NAMES_NO_TRADE.search(name)
        vague = set() if has_both or _NAMES_A_SIDE.search(name) else {"s", "sell", "sold"}
        is_plain = words.intersection(SHORT) - vague
        # A yes/no column counts despite an odd cell, or its shorts would be read as long.
        is_unused_flag = is_flag(name) and position not in table.columns.values()
        says_sides = is_plain and words <= {*LONG, *SHORT}
        flags_shorts = is_unused_flag and (is_plain or "-1" in words)
        if is_free and (says_sides or flags_shorts) and not _NO_SIDES.search(name):
            table.columns["side"] = position
            return [f"Long and short were read from the column {name[:40]!r}."]
    return []


def _shares_held_apart(table: Table) -> list[str]:
    """Return a note, in a list, if the table has columns of unsettled or pledged shares.

    The main column of shares may leave those out.
    """
    names = [
        repr(name[:40])
        for position, name in enumerate(table.header)
        if mentions_shares(name)
        and _HELD_APART.search(name)
        and any(table.numbers(position).values())
    ]
    return (
        [f"The shares under {some_of(names)} were not added. Check the holdings."] if names else []
    )


def _column_that_multiplies_out(table: Table) -> int | None:
    """Return the position of an unused column that, times the price, gives every row's value.

    Such a column holds the shares. The result is None if there is none, if the table has a column
    of short shares, or if the known column of shares already fits. That known column gives way only
    to one whose name also mentions shares.
    """
    columns = table.columns
    if not {"price", "value"} <= columns.keys() or "short_shares" in columns:
        return None
    prices, values = table.numbers(columns["price"]), table.numbers(columns["value"])
    lines = [line for line in prices.keys() & values.keys() if prices[line] and values[line]]

    def rows_that_fit(position: int) -> int:
        shares = table.numbers(position)
        return sum(
            is_about(abs(shares.get(line, 0) * prices[line]), abs(values[line])) for line in lines
        )

    # A named column is given up only for one that is also named for shares, and fits every row.
    named = columns.get("shares")
    if not lines or (named is not None and rows_that_fit(named) == len(lines)):
        return None
    fitting = [
        position
        for position, name in enumerate(table.header)
        if position not in columns.values()
        and (named is None or mentions_shares(name))
        and rows_that_fit(position) == len(lines)
    ]
    return fitting[0] if fitting else None


def _only_column_that_mentions_shares(table: Table) -> int | None:
    """Return the position of the unused nonzero column whose name mentions shares, or None.

    Raise `InvalidInput` if there are several.
    """
    candidates = [
        position
        for position, name in enumerate(table.header)
        if position not in table.columns.values()
        and mentions_shares(name)
        and any(table.numbers(position).values())
    ]
    if len(candidates) > 1:
        names = some_of([repr(table.header[position][:40]) for position in candidates])
        raise InvalidInput(
            f"Several columns may hold the shares: {names}. Say which does with "
            "`--column shares=NAME`."
        )
    return candidates[0] if candidates else None
