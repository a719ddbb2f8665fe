"""Handles a symbol that is on several rows of a broker's file, so that none is counted twice.

The rows may be several report dates, a summary and its lots, or trades.
"""

import math
import re
import warnings
from collections import defaultdict
from collections.abc import Sequence
from typing import Literal

import pandas as pd

from app.core.errors import InvalidInput
from app.core.text import counted, some_of
from app.watchlists.columns import Chosen
from app.watchlists.rows import Row

_BUYS = r"(you )?(buy|bought|bot|purchase|kauf|achat|compra|koop)\b|.*(买入|買付|買い)"
_SELLS = r"(you )?(sell|sold|sld|sale|verkauf|vente|venda|venta|verkoop)\b|.*(卖出|売却|売り)"
_BUY_OR_SELL = re.compile(rf"(?P<buy>{_BUYS}|b$)|(?P<sell>{_SELLS}|s$)", re.IGNORECASE)
_DATE = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.](\d\d?|\w{3})[-/.]\d{2,4}|20\d{6})(?!\d).*"
)
_OF_A_PURCHASE = re.compile(r"acqui|open|purchase|bought|buy|kauf|買付|取得|买入", re.IGNORECASE)
_OF_AN_OPINION = re.compile(r"rating|analyst|recommend|consensus|signal", re.IGNORECASE)
_OF_A_REMARK = re.compile(r"note|comment|memo|remark", re.IGNORECASE)
_ALL_ACCOUNTS = re.compile(r"(all|totals?|combined|consolidated|summary)( accounts)?$", re.I)
_SAY_IF_LOTS = (
    "If all are held, name the column that tells them apart with `--column account=NAME`."
)


def refuse_trades(rows: Sequence[Row], chosen: Chosen) -> None:
    """Raise `InvalidInput` if the rows of a broker's file are trades, and not positions.

    A row is a trade if it says "buy" or "sell" beside a date, or gives that as its type in a table
    without values. So are rows that both buy and sell one symbol. `chosen` has the columns that the
    user named: one named as the side is trusted to mean long or short.
    """
    if "side" not in chosen:
        _refuse_buys_with_sells(rows)
    for row in (row for row in rows if not row.left_out_as):
        columns, header = row.table.columns, row.table.header
        has_date = "trade" in columns or bool(_trade_dates(row))
        for position, cell in enumerate(row.cells):
            is_side = position == columns.get("side")
            is_other = position in (columns["symbol"], columns.get("name"), columns.get("exchange"))
            if is_other or (is_side and "side" in chosen) or not _BUY_OR_SELL.match(cell):
                continue
            is_letter = len(cell) == 1  # S is also for short, so only B shows a trade
            is_its_type = position in (columns.get("type"), columns.get("trade"))
            is_suspect = has_date or (is_its_type and "value" not in columns)
            if is_suspect and not _OF_AN_OPINION.search(header[position]):
                if is_letter and (cell.lower() == "s" or not (is_side or is_its_type)):
                    continue
                raise InvalidInput(
                    f"Line {row.line} is a trade ({cell[:20]!r}), and not a position. Export the "
                    "positions instead. If that column says long or short, give "
                    f"`--column side={header[position][:40]}`."
                )


def last_date_only(rows: Sequence[Row], notes: list[str]) -> list[Row]:
    """Return a broker's rows for each account's latest report date, dropping earlier ones.

    Rows without a date are kept if they are positions. Messages for the user are added to `notes`.
    """
    dates: dict[str, set[str]] = {}
    for row in rows:
        if re.search(r"\d", row.fields.get("date", "")) and row.left_out_as != "total":
            dates.setdefault(row.fields.get("account", ""), set()).add(row.fields["date"])
    last = {
        account: _latest(account_dates) if len(account_dates) > 1 else min(account_dates)
        for account, account_dates in dates.items()
    }
    days = some_of(sorted({date[:20] for date in last.values()}))
    if len(set(last.values())) > 1:
        notes.append(f"The accounts have different dates: {days}. Check that all are still held.")
    if all(len(account_dates) == 1 for account_dates in dates.values()):
        return list(rows)

    def is_last(row: Row) -> bool:
        if not (date := row.fields.get("date")):
            return not row.left_out_as  # a total without a date may be any date's
        return date == last.get(row.fields.get("account", ""), date)

    kept = list(filter(is_last, rows))
    notes.append(f"The file has positions for several dates. Only the last, {days}, was read.")
    held = {_symbol_and_account(row) for row in rows if not row.left_out_as}
    if dropped := sorted({symbol[:32] for symbol, _ in held - set(map(_symbol_and_account, kept))}):
        notes.append(f"That leaves out {some_of(dropped)}, which only earlier dates have.")
    return kept


def without_summary_account(rows: Sequence[Row], notes: list[str]) -> list[Row]:
    """Return the rows without those of an account like "All accounts", which repeats the others.

    Raise `InvalidInput` if the other accounts do not add up to that summary account. If it shares
    no symbol with them, it is kept as an ordinary account. A removal is reported in `notes`.
    """
    summary, others = defaultdict[str, float](float), defaultdict[str, float](float)
    for row in (row for row in rows if not row.left_out_as):
        symbol = re.sub(r"\W", "", row.fields["symbol"].upper())[:32]
        amount = row.amount("shares") or row.amount("value") or 0
        (summary if _is_in_a_summary(row) else others)[symbol] += amount
    if summary.keys().isdisjoint(others):
        return list(rows)  # it is an account like any other
    name = next(filter(_is_in_a_summary, rows)).fields["account"][:40]
    if mismatched := [
        key for key in summary if not math.isclose(summary[key], others[key], rel_tol=1e-3)
    ]:
        raise InvalidInput(
            f"The other accounts' rows do not add up to those of {name!r} for "
            f"{some_of(mismatched)}. Take out either its rows or theirs, or rename it if it is an "
            "account of its own."
        )
    notes.append(f"The rows of {name!r} were left out, as they repeat the accounts'.")
    return [row for row in rows if row.left_out_as == "total" or not _is_in_a_summary(row)]


def _is_in_a_summary(row: Row) -> bool:
    return bool(_ALL_ACCOUNTS.match(row.fields.get("account", "")))


def without_lots(rows: Sequence[Row]) -> list[Row]:
    """Return a broker's rows without the tax lots that a summary row already counts.

    A row marked "lot", "tax lot" or "detail" is dropped if it has no symbol, or if its symbol also
    has a row marked "summary" or "position".
    """

    def is_marked(row: Row, *words: str) -> bool:
        symbol_column = row.table.columns["symbol"]
        return any(
            cell.casefold() in words
            for position, cell in enumerate(row.cells)
            if position != symbol_column
        )

    summarised = {row.fields["symbol"] for row in rows if is_marked(row, "summary", "position")}
    lots = [row for row in rows if is_marked(row, "lot", "tax lot", "detail")]
    repeated = {id(row) for row in lots if row.fields["symbol"] in {*summarised, ""}}
    return [row for row in rows if id(row) not in repeated]


def check_repeats(rows: Sequence[Row], *, has_true_total: bool) -> list[str]:
    """Check each symbol that is on several rows of a broker's file, before its rows are added up.

    Return a list with one note that names those symbols, or an empty list. Raise `InvalidInput` if
    a symbol's rows in one account look like trades, or like a summary with its lots. That check is
    skipped if `has_true_total` says that a total in the file matches the rows.
    """
    groups: dict[tuple[str, str], list[Row]] = {}
    for row in rows:
        groups.setdefault(_symbol_and_account(row), []).append(row)
    for (symbol, _account), symbol_rows in groups.items():
        if len(symbol_rows) > 1 and not has_true_total:
            place = (
                f"{symbol[:32]} is on lines {some_of([str(row.line) for row in symbol_rows], 4)}"
            )
            _refuse_several_dates(symbol_rows, place)
            _refuse_summary_with_lots(symbol_rows, place)
    row_counts: dict[str, int] = {}
    for row in rows:
        row_counts[row.fields["symbol"]] = row_counts.get(row.fields["symbol"], 0) + 1
    added = [
        f"{symbol[:32]} ({counted(count, 'row')})"
        for symbol, count in row_counts.items()
        if count > 1
    ]
    return [f"Several rows were added up for {some_of(added)}."] if added else []


def _refuse_buys_with_sells(rows: Sequence[Row]) -> None:
    """Raise `InvalidInput` if one account has both a buy and a sell row for the same symbol."""
    bought: dict[tuple[str, str], Row] = {}
    sold: dict[tuple[str, str], Row] = {}
    for row in rows:
        if match := _BUY_OR_SELL.match(row.fields.get("side", "")):
            (bought if match["buy"] else sold)[_symbol_and_account(row)] = row
    for symbol, account in sorted(bought.keys() & sold.keys()):
        sale = sold[symbol, account]
        name = sale.table.header[sale.table.columns["side"]]
        raise InvalidInput(
            f"{symbol[:32]} is both bought and sold, so line {sale.line} is a trade, "
            "and not a position. Export the positions instead. To net them, give `--column "
            f"side={name[:40]}`."
        )


def _refuse_several_dates(rows: Sequence[Row], place: str) -> None:
    """Raise `InvalidInput` if one symbol's rows have different dates, and so may be trades.

    The report's date and dates of purchase may differ. So may a column named "Trade date", if the
    rows are all long or all short. `place` names the symbol and its lines, for the message.
    """
    first, *others = map(_trade_dates, rows)
    is_one_way = len({(row.amount("shares") or 0) > 0 for row in rows}) == 1
    for name in (name for name in first if any(row.get(name) != first[name] for row in others)):
        if not (
            is_one_way and re.fullmatch(r"trade\W?date", name, re.IGNORECASE)
        ):  # lots may differ
            raise InvalidInput(
                f"{place}, with different dates under {name[:40]!r}. If those are trades, export "
                f"the positions instead. If only the last date counts, give "
                f"`--column date={name[:40]}`. {_SAY_IF_LOTS}"
            )


def _refuse_summary_with_lots(rows: Sequence[Row], place: str) -> None:
    """Raise `InvalidInput` if one of a symbol's rows holds as much as its other rows together.

    Such a row is probably a summary of the others, which would then count twice. Shares are
    compared, and values too if a row has no shares. `place` names the symbol and its lines, for the
    message.
    """
    summary = _row_that_sums_the_others(rows, "shares")
    if summary is None and not all(row.amount("shares") for row in rows):
        summary = _row_that_sums_the_others(rows, "value")
    if summary is not None:
        raise InvalidInput(
            f"{place}, and line {summary.line} is the sum of the others. If it is their summary, "
            f"take out either it or them. {_SAY_IF_LOTS}"
        )


def _row_that_sums_the_others(rows: Sequence[Row], role: Literal["shares", "value"]) -> Row | None:
    """Return the row whose shares or value are the total of the other rows', or None.

    Rows without that amount are left out. Each value may be rounded to cents or to whole money.
    """
    filled = [row for row in rows if row.amount(role)]
    # Two equal rows are two lots, unless one leaves blank what the other says of its purchase.
    if len(filled) < 3 and len(set(map(_filled_columns, filled))) <= 1:
        return None
    amounts = [row.amount(role) or 0 for row in filled]
    total, rounding = sum(amounts), 0.0
    if role == "value":
        rounding = sum(0.5 if amount == round(amount) else 0.005 for amount in amounts)
    for row, amount in zip(filled, amounts, strict=True):
        if total and math.isclose(2 * amount, total, rel_tol=1e-6, abs_tol=rounding):
            return row
    return None


def _symbol_and_account(row: Row) -> tuple[str, str]:
    return row.fields["symbol"], row.fields.get("account", "")


def _filled_columns(row: Row) -> tuple[str, ...]:
    """Return the names of the columns in which the row has a value, ignoring remarks."""
    cells = zip(row.table.header, row.cells, strict=False)
    return tuple(name for name, cell in cells if cell and not _OF_A_REMARK.search(name))


def _trade_dates(row: Row) -> dict[str, str]:
    """Return the row's dates that may be a trade's, by column name.

    The report's date and dates of purchase are left out, as a list of positions has those too.
    """
    known = {
        row.table.columns.get(role) for role in ("symbol", "date", "account", "shares", "value")
    }
    return {
        name: cell
        for position, (name, cell) in enumerate(zip(row.table.header, row.cells, strict=False))
        if position not in known and _DATE.fullmatch(cell) and not _OF_A_PURCHASE.search(name)
    }


def _latest(dates: set[str]) -> str:
    """Return the latest of several dates, which are given as text in an unknown format.

    Raise `InvalidInput` if they cannot be read, or if the answer depends on whether the day or the
    month comes first.
    """
    texts, candidates = sorted(dates), set()
    starts_with_year = all(re.match(r"\d{4}", text) for text in texts)
    for is_day_first in (False,) if starts_with_year else (False, True):
        with warnings.catch_warnings(action="ignore"):  # that it has to guess the layout
            parsed = pd.to_datetime(texts, dayfirst=is_day_first, errors="coerce", utc=True)
        if not parsed.hasnans:
            candidates.add(texts[int(parsed.argmax())])
    if len(candidates) != 1:
        listed = some_of([text[:20] for text in texts], 4)
        raise InvalidInput(
            f"The file has positions for several dates ({listed}), and it is not clear which is "
            "the last. Export a single date, or write them as 2026-12-18."
        )
    return candidates.pop()
