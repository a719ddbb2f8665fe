"""Holdings as they stand on each day: splits change the shares, and prices the values."""

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sqlalchemy as sa

from app.core.batches import OWNERS
from app.portfolios.store import Amount, Holdings
from app.portfolios.valuing.panel import PRICED, Panel, Priced, nearest_prices
from app.prices.tables import corporate_actions as actions
from app.risk.portfolio import CORRELATION_DAYS, Correlations
from app.scans.tables import verdicts
from detector.checks import Floats


def _priced(when: sa.ColumnElement[bool]) -> sa.Exists:
    return sa.exists().where(verdicts.c.instrument_id == actions.c.instrument_id, when, *PRICED)


_PENCE = (50, 200)  # shares times price over the stated value, if the price is in hundredths

_UNSEEN_SPLITS = sa.select(actions.c.instrument_id, actions.c.value).where(
    actions.c.instrument_id.in_(OWNERS),
    actions.c.kind == "split",
    actions.c.date <= sa.bindparam("day"),
    _priced(verdicts.c.date < actions.c.date),
    ~_priced(verdicts.c.date.between(actions.c.date, sa.bindparam("day"))),
)


class Book:
    """The holdings of one date. Its methods take a calendar index, and use no later day."""

    def __init__(
        self,
        panel: Panel,
        since: dt.date,
        held: Holdings,
        prices: Mapping[int, Priced],
        unseen_splits: Sequence[Any] = (),
    ) -> None:
        """`prices` are those at which stated values count.

        `unseen_splits`, each an id and a ratio, are in the stated shares but in no price yet.
        """
        self.panel, self.since, self.held = panel, since, held
        self._rows = [panel.rows[key] for key in held]
        self.members = [panel.members[row] for row in self._rows]
        by_value = {key for key, one in held.items() if _counts_by_value(one, prices.get(key))}
        self.is_by_value = np.array([key in by_value for key in held])
        self._stated = np.array([amount.value for amount in held.values()], float)
        # Units are shares as they were before any split.
        self._units = np.array(
            [
                _bought(panel, key, amount, prices.get(key))
                if key in by_value
                else (amount.shares or 0) / panel.share_factor_on(key, since)
                for key, amount in held.items()
            ]
        )
        for key, ratio in unseen_splits:
            self._units[list(held).index(key)] /= 1 if key in by_value else ratio
        self._correlations: dict[int, Correlations] = {}

    def column(self, array: Floats, index: int) -> Floats:
        """Of one of the panel's arrays."""
        return array[self._rows, index - self.panel.start]

    def shares(self, index: int) -> Floats:
        return self._units * self.column(self.panel.share_factor, index)

    def values(self, index: int) -> Floats:
        """Without a price, the stated value, or NaN."""
        values = self.shares(index) * self.column(self.panel.close, index)
        return np.where(np.isnan(values), self._stated, values)

    def days_unpriced(self, index: int) -> Floats:
        """NaN if it has never had a price."""
        return index - self.column(self.panel.priced_on, index)

    def is_judged(self, index: int) -> bool:
        """Whether the day is within some holding's bars, or was expected of its provider."""
        day = self.panel.calendar.day(index)
        return any(
            one.provider != "none" or day <= (one.last_day or dt.date.min) for one in self.members
        )

    def correlations(self, index: int) -> Correlations:
        if index not in self._correlations:
            stop = index + 1 - self.panel.start
            returns = self.panel.returns[self._rows, max(stop - CORRELATION_DAYS, 0) : stop]
            self._correlations = {index: Correlations(returns)}  # the next day asks for it again
        return self._correlations[index]


def open_book(connection: sa.Connection, panel: Panel, since: dt.date, held: Holdings) -> Book:
    valued = {key for key, amount in held.items() if amount.value is not None}
    prices = nearest_prices(connection, valued, since)
    prices |= nearest_prices(connection, valued - prices.keys(), since, after=True)
    unseen = connection.execute(_UNSEEN_SPLITS, {"owners": list(held), "day": since}).all()
    return Book(panel, since, held, prices, unseen)


def _counts_by_value(amount: Amount, price: Priced | None) -> bool:
    if amount.shares is None or not amount.value or price is None:
        return amount.shares is None
    return _PENCE[0] < amount.shares * price.head.close / amount.value < _PENCE[1]


def _bought(panel: Panel, instrument_id: int, amount: Amount, price: Priced | None) -> float:
    if price is None or amount.value is None:
        return math.nan
    return amount.value / price.head.close / panel.share_factor_on(instrument_id, price.date)
