"""Detects whether a day's verdicts or portfolio signals have changed, without reading them."""

import datetime as dt
from collections import defaultdict

import sqlalchemy as sa

from app.portfolios.tables import portfolio_signals
from app.scans.tables import verdicts


def close_versions(
    connection: sa.Connection, first: dt.date, last: dt.date
) -> defaultdict[dt.date, str]:
    """Return, by date, a text that changes whenever a verdict or a portfolio's signal is stored.

    A count of rows alone would not do, as one fund may be removed while another's bars arrive. Ids
    are never used twice, so the count and the highest id cannot both stay the same.
    """
    versions: defaultdict[dt.date, str] = defaultdict(str)
    for table in (verdicts, portfolio_signals):
        query = sa.select(table.c.date, sa.func.count(), sa.func.max(table.c.id))
        query = query.where(table.c.date.between(first, last)).group_by(table.c.date)
        for day, count, highest_id in connection.execute(query):
            versions[day] += f"{count}:{highest_id} "
    return versions
