"""Counts the dates on which 0, 1, 2... funds had a downside alert together.

Only dates on which every compared fund was evaluated count. This is the cross-market comparison of
the paper by Xu, Tian and Qin.
"""

import datetime as dt
from collections import Counter
from collections.abc import Sequence

import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.markets.instruments import get_instruments
from app.markets.tables import instruments
from app.scans.tables import JUDGED, verdicts


class CrossMarket(BaseModel):
    """A count of the dates on which 0, 1, 2... of the instruments had a downside alert.

    Only dates on which every compared instrument was evaluated count.
    """

    symbols: list[str] = Field(
        description="The instruments compared. Each has at least one evaluated day."
    )
    shared_dates: int = Field(
        description="The number of dates on which every compared instrument was evaluated."
    )
    dates_by_alert_count: dict[int, int] = Field(examples=[{0: 400, 1: 12, 2: 3}])
    widest_dates: list[dt.date] = Field(
        description="The dates with the most downside alerts. Empty if no date had more than one."
    )


def cross_market(
    connection: sa.Connection,
    symbols: Sequence[str] = (),
    first: dt.date | None = None,
    last: dt.date | None = None,
) -> CrossMarket:
    """Count the dates on which 0, 1, 2... of the symbols had a downside alert.

    With no symbols, every instrument is compared. An instrument that has no evaluated day is left
    out. Only dates from `first` to `last` on which every remaining instrument was evaluated count.
    """
    any_judged = sa.exists().where(verdicts.c.instrument_id == instruments.c.id, JUDGED)
    members = sa.select(instruments.c.id, instruments.c.symbol).where(any_judged)
    included = {row.id: row.symbol for row in connection.execute(members.order_by("symbol"))}
    query = sa.select(verdicts.c.date).where(JUDGED).group_by(verdicts.c.date)
    query = query.where(verdicts.c.date.between(first or dt.date.min, last or dt.date.max))
    if symbols:
        named = get_instruments(connection, symbols)
        included = {fund.id: fund.symbol for fund in named if fund.id in included}
        query = query.where(verdicts.c.instrument_id.in_(included))
    query = query.add_columns(sa.func.count().filter(verdicts.c.downside_alert))
    all_judged = query.having(sa.func.count() == len(included))
    shared = connection.execute(all_judged.order_by(verdicts.c.date)).all()
    most = max((count for _, count in shared), default=0)
    return CrossMarket(
        symbols=list(included.values()),
        shared_dates=len(shared),
        dates_by_alert_count=dict(sorted(Counter(count for _, count in shared).items())),
        widest_dates=[day for day, count in shared if count == most > 1],
    )
