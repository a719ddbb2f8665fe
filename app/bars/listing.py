"""Lists an instrument's stored bars, a page at a time."""

import datetime as dt

import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.bars.tables import bars
from app.core.clock import from_epoch
from app.core.paging import Page, Selection, fetch_page
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument


class Bar(BaseModel):
    """The prices and volume of five minutes of trading."""

    timestamp: dt.datetime = Field(
        description="The start of the bar.", examples=["2025-04-08T13:30:00Z"]
    )
    open: float = Field(examples=[100.0])
    high: float = Field(examples=[100.4])
    low: float = Field(examples=[99.9])
    close: float = Field(examples=[100.2])
    volume: float | None = Field(examples=[120_000])


class BarOfSymbol(Bar):
    """A five-minute bar, with the symbol that it belongs to."""

    symbol: str


def list_bars(
    connection: sa.Connection, instrument: Instrument, calendar: Calendar, selection: Selection
) -> Page[Bar]:
    """Return one page of an instrument's bars on the selected trading days, oldest first."""
    first = calendar.index_from(selection.first or dt.date.min)
    last = calendar.index_through(selection.last or dt.date.max)
    if first > last:
        return Page[Bar](items=[])
    query = bars.select().where(
        bars.c.instrument_id == instrument.id,
        bars.c.start_epoch >= int(calendar.opens[first]),
        bars.c.start_epoch < int(calendar.closes[last]),
    )
    rows, cursor = fetch_page(connection, query, [bars.c.start_epoch], selection)
    items = [Bar(timestamp=from_epoch(row["start_epoch"]), **row) for row in rows]
    return Page[Bar](items=items, next_cursor=cursor)
