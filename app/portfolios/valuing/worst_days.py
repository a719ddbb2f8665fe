"""Finds the past days whose returns would cost a portfolio's current holdings the most."""

import datetime as dt
import heapq
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.markets.tables import instruments
from app.portfolios.model import HoldingRisk
from app.prices.nights import Night
from app.scans.tables import verdicts

_DAYS = 5
_LEAST_COVERED = 0.8  # of the gross value: with less, one leg of a hedge would pass for the whole


class WorstDay(BaseModel):
    """A past day, and what its returns would do to the portfolio's current holdings."""

    date: dt.date = Field(examples=["2020-03-16"])
    profit: float = Field(description="The profit of today's holdings at that day's returns.")
    close_return: float = Field(
        description="The profit divided by the gross value.", examples=[-0.112]
    )
    covered: float = Field(description="The share of the gross value with a return for that day.")
    in_doubt: list[str] = Field([], description="Holdings whose jump of that day is unanswered.")


def worst_days(
    connection: sa.Connection, holdings: Sequence[HoldingRisk], through: dt.date
) -> list[WorstDay]:
    """Return up to five past days, through `through`, whose returns would cost the holdings most.

    A day counts only if it gives a loss, and has returns for at least 80% of the gross value. A
    return that spans several days, or that ends on a possible bad tick, is left out.
    """
    values = {holding.symbol: holding.value for holding in holdings if holding.value}
    gross = sum(map(abs, values.values()))
    stored = (
        sa.select(instruments.c.symbol, verdicts.c.date, verdicts.c.close_return)
        .join_from(verdicts, instruments)
        .where(instruments.c.symbol.in_(values), verdicts.c.superseded_at.is_(None))
        .where(verdicts.c.date <= through)
    )
    is_plain = sa.func.coalesce(verdicts.c.doubt, "locked").in_(["locked", "no_close"])
    returns: list[Any] = list(
        connection.execute(stored.where(is_plain, verdicts.c.close_return.is_not(None)))
    )
    jumps = stored.add_columns(verdicts.c.night, verdicts.c.move, verdicts.c.day_return).where(
        verdicts.c.doubt == "jump", verdicts.c.night.is_not(None)
    )
    over_jumps = _returns_over_jumps(connection.execute(jumps).all())
    profits: dict[dt.date, float] = defaultdict(float)
    covered: dict[dt.date, float] = defaultdict(float)
    for symbol, day, change in returns + over_jumps:
        profits[day] += values[symbol] * change
        covered[day] += abs(values[symbol]) / gross
    losses = (day for day in profits if profits[day] < 0 and covered[day] >= _LEAST_COVERED)
    return [
        WorstDay(
            date=day,
            profit=profits[day],
            close_return=profits[day] / gross,
            covered=round(covered[day], 6),
            in_doubt=sorted(symbol for symbol, jumped_on, _ in over_jumps if jumped_on == day),
        )
        for day in heapq.nsmallest(_DAYS, losses, key=profits.__getitem__)
    ]


def _returns_over_jumps(rows: Sequence[sa.Row[Any]]) -> list[tuple[str, dt.date, float]]:
    """Return (symbol, date, close-to-close return) for days with an unexplained overnight jump.

    A jump that is taken for a split is removed from the return, and one taken for a real move stays
    in, as in a portfolio's profit. A return that spans several days is left out.
    """
    nights = [(row, Night(**row.night)) for row in rows if row.move["days"] == 1]
    nights_of_moves = {row.date for row, night in nights if night.has_move}
    return [
        (row.symbol, row.date, row.move["jump"] * ratio * (1 + row.day_return) - 1)
        for row, night in nights
        if night.jump and (ratio := night.jump.ratio(as_move=row.date in nights_of_moves))
    ]
