"""Reads Alpaca's corporate actions as splits and distributions."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from app.prices.actions import ActionKind

TYPES = "forward_split,reverse_split,unit_split,stock_dividend,cash_dividend,spin_off"
Reported = tuple[dt.date, ActionKind, float]


class Announced(NamedTuple):
    date: dt.date
    kind: ActionKind
    value: float
    paid_in: str | None = None  # a symbol: the value is then in its shares, and not in cash


def announced_by_symbol(reply: Any) -> dict[str, list[Announced]]:
    found = defaultdict(list)
    for name, entries in (reply["corporate_actions"] or {}).items():
        for entry in entries or []:
            for symbol, action in _read(name, entry):
                found[symbol].append(action)
    return found


def _read(name: str, entry: dict[str, Any]) -> Iterator[tuple[str, Announced]]:
    def day(key: str = "ex_date") -> dt.date:
        return dt.date.fromisoformat(entry[key])

    def per(shares: str, old_shares: str) -> float:
        return float(entry[shares]) / (float(entry[old_shares]) or math.inf)

    if name in ("forward_splits", "reverse_splits"):
        yield entry["symbol"], Announced(day(), "split", per("new_rate", "old_rate"))
    elif name == "stock_dividends":
        yield entry["symbol"], Announced(day(), "split", 1 + float(entry["rate"]))
    elif name == "cash_dividends":
        yield entry["symbol"], Announced(day(), "distribution", float(entry["rate"]))
    elif name == "spin_offs":
        shares = per("new_rate", "source_rate")
        yield entry["source_symbol"], Announced(day(), "distribution", shares, entry["new_symbol"])
    elif name == "unit_splits":
        symbol, date = entry["old_symbol"], day("effective_date")
        yield symbol, Announced(date, "split", per("new_rate", "old_rate"))
        if (other := entry.get("alternate_symbol")) and entry.get("alternate_rate"):
            yield symbol, Announced(date, "distribution", per("alternate_rate", "old_rate"), other)
