"""The paper's cross-market comparison: on how many shared dates did 0, 1, 2... funds alert?"""

import datetime as dt
from collections import Counter
from collections.abc import Sequence

import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.markets.instruments import get_instruments
from app.scans.tables import verdicts


class CrossMarket(BaseModel):
    symbols: list[str] = Field(description="Those with at least one evaluated day.")
    shared_dates: int = Field(description="Dates on which all of them were evaluated.")
    dates_by_alert_count: dict[int, int] = Field(examples=[{0: 400, 1: 12, 2: 3}])
    widest_dates: list[dt.date] = Field(description="The dates with the most alerts, if over one.")


def cross_market(connection: sa.Connection, symbols: Sequence[str] = ()) -> CrossMarket:
    judged = [verdicts.c.superseded_at.is_(None), verdicts.c.status != "not_evaluated"]
    any_judged = sa.select(verdicts.c.id).where(
        verdicts.c.instrument_id == sa.bindparam("of"), *judged
    )
    included = [
        instrument
        for instrument in get_instruments(connection, symbols)
        if connection.execute(any_judged.limit(1), {"of": instrument.id}).first()
    ]
    query = (
        sa.select(verdicts.c.date, sa.func.count().filter(verdicts.c.downside_alert))
        .where(verdicts.c.instrument_id.in_([instrument.id for instrument in included]), *judged)
        .group_by(verdicts.c.date)
        .having(sa.func.count() == len(included))
    )
    shared = connection.execute(query.order_by(verdicts.c.date)).all()
    most = max((count for _, count in shared), default=0)
    return CrossMarket(
        symbols=[instrument.symbol for instrument in included],
        shared_dates=len(shared),
        dates_by_alert_count=dict(sorted(Counter(count for _, count in shared).items())),
        widest_dates=[day for day, count in shared if count == most > 1],
    )
