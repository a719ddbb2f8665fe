"""The market-wide view: how many instruments alerted on each date, and which."""

import datetime as dt

import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.alerts.tables import alerts
from app.core.paging import Page, Selection, fetch_page
from app.markets.instruments import of_symbol
from app.markets.tables import instruments
from app.scans.tables import verdicts


class MarketDay(BaseModel):
    date: dt.date
    judged: int = Field(description="Instruments that were evaluated that day.", examples=[4])
    alerted: int = Field(examples=[2])
    symbols: list[str] = Field(examples=[["510050", "510300"]])


def market_days(connection: sa.Connection, selection: Selection, kind: str) -> Page[MarketDay]:
    """Dates with an alert of this kind, newest first. A symbol selects the dates that it is in."""
    standing = [alerts.c.kind == kind, alerts.c.state != "retracted"]
    standing.append(alerts.c.instrument_id.is_not(None))
    query = sa.select(alerts.c.date).distinct().where(*standing, *selection.dates(alerts.c.date))
    query = query.where(*of_symbol(connection, selection, alerts.c.instrument_id))
    rows, cursor = fetch_page(connection, query, [alerts.c.date], selection, descending=True)
    symbols: dict[dt.date, list[str]] = {row["date"]: [] for row in rows}
    alerted = sa.select(alerts.c.date, instruments.c.symbol).join_from(alerts, instruments)
    for day, symbol in connection.execute(alerted.where(*standing, alerts.c.date.in_(symbols))):
        symbols[day].append(symbol)
    could_have_it = verdicts.c.status != "not_evaluated"
    if kind in ("loss", "split"):  # these need only a return, which thin days have too
        could_have_it = verdicts.c.close_return.is_not(None)
    counts = (
        sa.select(verdicts.c.date, sa.func.count().label("judged"))
        .where(verdicts.c.date.in_(symbols), verdicts.c.superseded_at.is_(None))
        .where(could_have_it)
        .group_by(verdicts.c.date)
    )
    judged = {row.date: row.judged for row in connection.execute(counts)}
    items = [
        MarketDay(date=day, judged=judged.get(day, 0), alerted=len(names), symbols=sorted(names))
        for day, names in symbols.items()
    ]
    return Page[MarketDay](items=items, next_cursor=cursor)
