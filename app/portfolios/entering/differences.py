"""Describes in sentences what an edit changes in a portfolio's holdings or risk limit."""

import datetime as dt
import math
from collections.abc import Mapping, Sequence

from app.core.text import some_of
from app.portfolios.terms import Amount
from app.portfolios.wording import money


def holding_differences(before: Mapping[str, Amount], after: Mapping[str, Amount]) -> list[str]:
    """Return a sentence for each symbol whose amount differs between two sets of holdings.

    >>> holding_differences({"SPY": Amount(100), "TLT": Amount(-5)}, {"SPY": Amount(150)})
    ['SPY: from 100 shares to 150 shares.', 'TLT: from -5 shares to none.']
    """
    texts = {
        symbol: (_in_words(before.get(symbol)), _in_words(after.get(symbol)))
        for symbol in sorted(before.keys() | after.keys())
    }
    changed = [
        f"{symbol}: from {old} to {new}." for symbol, (old, new) in texts.items() if old != new
    ]
    return changed or ["The holdings are the same as before."]


def limit_difference(before: float | None, after: float | None) -> str:
    """Return a sentence on how an edit changes the risk limit. None means no risk limit."""
    old, new = ("none" if limit is None else money(limit) for limit in (before, after))
    return (
        f"The risk limit stays at {new}."
        if before == after
        else f"Risk limit: from {old} to {new}."
    )


def replaced_changes(what: str, dates: Sequence[dt.date]) -> list[str]:
    """Return a warning, in a list, that a backdated edit overwrites the edits dated `dates`.

    `what` is "holdings" or "limits" (risk limits). The list is empty if there are no dates.
    """
    if not dates:
        return []
    days = some_of([str(day) for day in dates], 4)
    return [f"This replaces the later {what} of {days}. `rangewatch portfolio undo` restores them."]


def _in_words(amount: Amount | None) -> str:
    if amount is None:
        return "none"
    if amount.shares is None or math.isnan(amount.shares):
        return f"{money(amount.value)} in money"
    return f"{amount.shares:,.10g} share{'' if abs(amount.shares) == 1 else 's'}"
