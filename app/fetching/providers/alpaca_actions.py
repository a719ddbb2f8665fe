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
    """A split or distribution as Alpaca lists it, before a payment in shares is valued."""

    date: dt.date
    kind: ActionKind
    value: float
    paid_in: str | None = None  # a symbol: the value is then in its shares, and not in cash
    is_special: bool = False  # an extra dividend, which may equal that day's regular one


def announced_by_symbol(reply: Any) -> dict[str, list[Announced]]:
    """Return the splits and distributions in a page of Alpaca's corporate actions, by symbol."""
    by_symbol = defaultdict(list)
    for name, entries in (reply["corporate_actions"] or {}).items():
        for entry in entries or []:
            for symbol, action in _read(name, entry):
                by_symbol[symbol].append(action)
    return by_symbol


def without_copies(announced: list[Announced]) -> list[Announced]:
    """Return the actions without duplicates.

    Alpaca may list an action twice, or as two kinds of split.
    """
    unique = {action._replace(value=round(action.value, 9)): action for action in announced}
    return list(unique.values())


def _read(name: str, entry: dict[str, Any]) -> Iterator[tuple[str, Announced]]:
    """Yield (symbol, action) for each split or distribution in an Alpaca entry of type `name`."""

    def day(key: str = "ex_date") -> dt.date:
        return dt.date.fromisoformat(entry[key])

    def per(shares: str, old_shares: str) -> float:
        return float(entry[shares]) / (float(entry[old_shares]) or math.inf)

    if name in ("forward_splits", "reverse_splits"):
        yield entry["symbol"], Announced(day(), "split", per("new_rate", "old_rate"))
    elif name == "stock_dividends":
        # The rate is the new shares alone in Alpaca's specification, and the whole factor in
        # its records: 0.05 and 1.05 both mean 5%.
        rate = float(entry["rate"])
        yield entry["symbol"], Announced(day(), "split", rate if rate > 1 else 1 + rate)
    elif name == "cash_dividends":
        yield (
            entry["symbol"],
            Announced(
                day(), "distribution", float(entry["rate"]), None, bool(entry.get("special"))
            ),
        )
    elif name == "spin_offs":
        shares = per("new_rate", "source_rate")
        yield entry["source_symbol"], Announced(day(), "distribution", shares, entry["new_symbol"])
    elif name == "unit_splits":
        symbol, date = entry["old_symbol"], day("effective_date")
        yield symbol, Announced(date, "split", per("new_rate", "old_rate"))
        if (other := entry.get("alternate_symbol")) and entry.get("alternate_rate"):
            yield symbol, Announced(date, "distribution", per("alternate_rate", "old_rate"), other)
