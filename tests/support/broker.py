"""The account that a broker would keep: true shares, true prices and true payouts.

It imports nothing from `app`, so a fault of the product cannot hide in it.
"""

import math
from typing import NamedTuple


class Statement(NamedTuple):
    """One close. Each field but the limit is a dict by symbol."""

    shares: dict
    values: dict
    last_values: dict  # at the close before, of what was held then
    profits: dict  # since the close before, of what was held then
    limit: float | None


class Account:
    def __init__(self, closes, actions):
        """`closes[symbol][day]` is a price. `actions[symbol]` lists (ex-date, kind, value)."""
        self._closes, self._actions = closes, actions
        self.days = sorted(next(iter(closes.values())))
        self._edits = []

    def edit(self, day, shares=None, limit=None):
        """From that close on, the account has these shares, this limit, or both."""
        self._edits.append((day, shares, limit))

    def undo(self):
        self._edits.pop()

    @property
    def first_day(self):
        return min(day for day, shares, _ in self._edits if shares is not None)

    def shares(self, day):
        """The shares at that close. Before the first edit, it is as if they were held already."""
        held = [(since, shares) for since, shares, _ in self._edits if shares is not None]
        since, shares = [edit for edit in held if edit[0] <= max(day, self.first_day)][-1]
        return {
            symbol: count * self.split_factor(symbol, day) / self.split_factor(symbol, since)
            for symbol, count in shares.items()
            if count
        }

    def split_factor(self, symbol, day):
        """How many shares one share has become by that day."""
        splits = self._actions[symbol]
        return math.prod(ratio for on, kind, ratio in splits if kind == "split" and on <= day)

    def statement(self, day):
        eve = self.days[self.days.index(day) - 1]
        shares, last_values, profits = self.shares(day), {}, {}
        for symbol, count in self.shares(eve).items():
            payouts = [
                cash for on, kind, cash in self._actions[symbol] if on == day and kind != "split"
            ]
            count_today = count * self.split_factor(symbol, day) / self.split_factor(symbol, eve)
            last_values[symbol] = count * self._closes[symbol][eve]
            proceeds = count_today * self._closes[symbol][day] + count * sum(payouts)
            profits[symbol] = proceeds - last_values[symbol]
        values = {symbol: count * self._closes[symbol][day] for symbol, count in shares.items()}
        limits = [limit for since, _, limit in self._edits if limit and since <= day]
        return Statement(shares, values, last_values, profits, limits[-1] if limits else None)
