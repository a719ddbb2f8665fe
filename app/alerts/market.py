"""Lists, for each date, how many instruments had an alert and which they were."""

import datetime as dt

import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.alerts.tables import alerts
from app.core.paging import Page, Selection, fetch_page
from app.markets.instruments import of_symbol
from app.markets.tables import instruments
from app.scans.tables import verdicts


class MarketDay(BaseModel):
    """The instruments that had an alert of one kind on one date."""

    date: dt.date
    judged: int = Field(description="Instruments that were evaluated that day.", examples=[4])
    alerted: int = Field(examples=[2])
    symbols: list[str] = Field(examples=[["510050", "510300"]])


def market_days(connection: sa.Connection, selection: Selection, kind: str) -> Page[MarketDay]:
    """Return a page of the dates on which an instrument had an alert of this kind, newest first.

    A symbol in `selection` picks the dates on which that instrument had the alert. Each date still
    lists every instrument that had it.
    """
    is_wanted_alert = [alerts.c.kind == kind, alerts.c.state != "retracted"]
    is_wanted_alert.append(alerts.c.instrument_id.is_not(None))
    query = (
        sa.select(alerts.c.date).distinct().where(*is_wanted_alert, *selection.dates(alerts.c.date))
    )
    query = query.where(*of_symbol(connection, selection, alerts.c.instrument_id))
    rows, cursor = fetch_page(connection, query, [alerts.c.date], selection, descending=True)
    symbols: dict[dt.date, list[str]] = {row["date"]: [] for row in rows}
    alerted = sa.select(alerts.c.date, instruments.c.symbol).join_from(alerts, instruments)
    for day, symbol in connection.execute(
        alerted.where(*is_wanted_alert, alerts.c.date.in_(symbols))
    ):
        symbols[day].append(symbol)
    could_alert = verdicts.c.status != "not_evaluated"
    if kind in ("loss", "split"):  # these need only a return, which thin days have too
        could_alert = verdicts.c.close_return.is_not(None)
    counts = (
        sa.select(verdicts.c.date, sa.func.count().label("judged"))
        .where(verdicts.c.date.in_(symbols), verdicts.c.superseded_at.is_(None))
        .where(could_alert)
        .group_by(verdicts.c.date)
    )
    judged = {row.date: row.judged for row in connection.execute(counts)}
    items = [
        MarketDay(date=day, judged=judged.get(day, 0), alerted=len(names), symbols=sorted(names))
        for day, names in symbols.items()
    ]
    return Page[MarketDay](items=items, next_cursor=cursor)
