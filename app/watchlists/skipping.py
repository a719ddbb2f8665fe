"""Recognizes the rows of a broker's export that are not listed instruments, such as cash."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from app.core.text import counted, some_of
from app.markets.symbols import is_symbol

ISIN = re.compile(r"[A-Z]{2}[A-Z0-9]{9}\d")
_CUSIP = re.compile(r"\d{3}[A-Z0-9]{5}\d")
_OPTION = re.compile(r"\d{6}[CP]\d|\d.* (C|P|CALL|PUT)\b|\b(CALL|PUT) .*\d")
_TOTAL = re.compile(r"\b(sub)?totals?\b|合计|总计|汇总|合計", re.IGNORECASE)
_CASH = re.compile(
    r"\bcash\b|money market|sweep|pending activity|currenc|forex|现金|资金", re.IGNORECASE
)
_CURRENCIES = {"CASH", "USD", "EUR", "GBP", "CAD", "AUD", "CHF", "JPY", "HKD", "CNY", "CNH"}
_MONEY_FUND = re.compile(r"[A-Z]{3}XX\W*|\w+\*\*")
_DERIVATIVE = re.compile(r"\b(options?|opt|futures?|fut|warrants?)\b", re.IGNORECASE)
_FUND = re.compile(r"\bet[fp]s?\b|exchange.traded", re.IGNORECASE)
_HOLDS_CRYPTO = re.compile(rf"{_FUND.pattern}|\b(trust|fund|shares)( \(\w+\))?$", re.IGNORECASE)
_PLURALS = {"option or future": "options or futures", "cryptocurrency": "cryptocurrencies"}


class Skipped(NamedTuple):
    """A row that was left out of a list, with its kind (such as "bond"), its name and its value."""

    kind: str
    label: str
    value: float | None = None


def kind_to_skip(symbol: str, fields: dict[str, str], first_cell: str) -> str | None:
    """Return why a row of a broker's export is left out, such as "total", "cash balance", "bond".

    Returns None for a row to keep, which may be a fund or a share. A bond fund is kept, as it has a
    ticker, while a single bond has only a CUSIP. `fields` has the row's cells under keys such as
    "name" and "type".
    """
    stated, name = fields.get("type", "").replace("_", " "), fields.get("name", "")
    if _TOTAL.search(symbol or first_cell):
        return "total"
    if _OPTION.search(symbol) or (_DERIVATIVE.search(stated) and not _FUND.search(stated)):
        return "option or future"
    if stated.lower() in ("crypto", "cryptocurrency") and not _HOLDS_CRYPTO.search(name):
        return "cryptocurrency"
    if _is_cash(symbol, fields):
        return "cash balance"
    if _CUSIP.fullmatch(symbol):
        return "bond"
    if is_symbol(symbol) and not ISIN.fullmatch(symbol):
        return None
    return "cash balance" if _CASH.search(f"{symbol} {name} {first_cell}") else "unlisted holding"


def _is_cash(symbol: str, fields: dict[str, str]) -> bool:
    """Return whether a row of a broker's export is a cash balance or a money market fund.

    The symbol or name alone does not tell: CASH and USD are tickers too, and some funds have "cash"
    in their names.
    """
    stated, name = fields.get("type", ""), fields.get("name", "")
    if _MONEY_FUND.fullmatch(symbol):
        return True
    if _FUND.search(f"{stated} {name}"):
        return False
    # Some brokers have a column of the account's type, which is "Cash" for every row.
    if stated.lower() != "cash" and _CASH.search(stated):
        return True
    shares = fields.get("shares", "").strip("-")
    has_no_price = not shares or shares == fields.get("value", "").strip("-")
    is_named_cash = bool(_CASH.search(name))
    if symbol in _CURRENCIES:
        is_worth_one = fields.get("price") == "1.0" or bool(re.fullmatch(r"[\d.,]+", name))
        return is_named_cash or is_worth_one or (has_no_price and stated.lower() in ("", "cash"))
    return is_named_cash and "shares" in fields and has_no_price


def describe_skipped(skipped: Sequence[Skipped]) -> str | None:
    """Return a sentence that counts and names the rows that were left out, or None if none were."""
    if not skipped:
        return None
    labels = defaultdict(list)
    for row in skipped:
        labels[row.kind].append(row.label[:40] or "unnamed")
    parts = [
        counted(len(kind_labels), kind, _PLURALS.get(kind))
        + ("" if kind == "total" else f" ({some_of(kind_labels, 3)})")
        for kind, kind_labels in labels.items()
    ]
    values = [abs(row.value) for row in skipped if row.kind != "total" and row.value]
    worth = f", worth {sum(values):,.0f} by the file" if values else ""
    return f"Left out, and so not in any risk figure: {', '.join(parts)}{worth}."
