"""What the worst stored days would do to today's holdings."""

import datetime as dt
import heapq
from collections import defaultdict
from collections.abc import Sequence

import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.markets.tables import instruments
from app.portfolios.model import HoldingRisk
from app.scans.tables import verdicts

_DAYS = 5
_LEAST_COVERED = 0.8  # of the gross value: with less, one leg of a hedge would pass for the whole


class WorstDay(BaseModel):
    date: dt.date = Field(examples=["2020-03-16"])
    profit: float = Field(description="Of today's holdings, at that day's returns.")
    close_return: float = Field(description="Over their gross value.", examples=[-0.112])
    covered: float = Field(description="The share of it that has a return for that day.")


def worst_days(
    connection: sa.Connection, holdings: Sequence[HoldingRisk], through: dt.date
) -> list[WorstDay]:
    """Only returns that are one day's, and that rest on no unanswered jump, are used."""
    values = {one.symbol: one.value for one in holdings if one.value}
    gross = sum(map(abs, values.values()))
    query = (
        sa.select(instruments.c.symbol, verdicts.c.date, verdicts.c.close_return)
        .join_from(verdicts, instruments)
        .where(instruments.c.symbol.in_(values), verdicts.c.superseded_at.is_(None))
        .where(verdicts.c.date <= through, verdicts.c.close_return.is_not(None))
        .where(sa.func.coalesce(verdicts.c.doubt, "locked") == "locked")
    )
    profits: dict[dt.date, float] = defaultdict(float)
    covered: dict[dt.date, float] = defaultdict(float)
    for symbol, day, change in connection.execute(query).all():
        profits[day] += values[symbol] * change
        covered[day] += abs(values[symbol]) / gross
    losses = (day for day in profits if profits[day] < 0 and covered[day] >= _LEAST_COVERED)
    return [
        WorstDay(
            date=day,
            profit=profits[day],
            close_return=profits[day] / gross,
            covered=round(covered[day], 6),
        )
        for day in heapq.nsmallest(_DAYS, losses, key=profits.__getitem__)
    ]
