"""The paper's cross-market comparison: on how many shared dates did 0, 1, 2... funds alert?"""

import datetime as dt
from collections import Counter
from collections.abc import Sequence

import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.markets.instruments import get_instruments
from app.markets.tables import instruments
from app.scans.tables import JUDGED, verdicts


class CrossMarket(BaseModel):
    symbols: list[str] = Field(description="Those with at least one evaluated day.")
    shared_dates: int = Field(description="Dates on which all of them were evaluated.")
    dates_by_alert_count: dict[int, int] = Field(examples=[{0: 400, 1: 12, 2: 3}])
    widest_dates: list[dt.date] = Field(description="The dates with the most alerts, if over one.")


def cross_market(connection: sa.Connection, symbols: Sequence[str] = ()) -> CrossMarket:
    any_judged = sa.exists().where(verdicts.c.instrument_id == instruments.c.id, JUDGED)
    members = sa.select(instruments.c.id, instruments.c.symbol).where(any_judged)
    included = {row.id: row.symbol for row in connection.execute(members.order_by("symbol"))}
    query = sa.select(verdicts.c.date).where(JUDGED).group_by(verdicts.c.date)
    if symbols:
        named = get_instruments(connection, symbols)
        included = {one.id: one.symbol for one in named if one.id in included}
        query = query.where(verdicts.c.instrument_id.in_(included))
    query = query.add_columns(sa.func.count().filter(verdicts.c.downside_alert))
    of_all = query.having(sa.func.count() == len(included))
    shared = connection.execute(of_all.order_by(verdicts.c.date)).all()
    most = max((count for _, count in shared), default=0)
    return CrossMarket(
        symbols=list(included.values()),
        shared_dates=len(shared),
        dates_by_alert_count=dict(sorted(Counter(count for _, count in shared).items())),
        widest_dates=[day for day, count in shared if count == most > 1],
    )
