"""Reads the delivery log: which event was sent to which target, and how each attempt went."""

import datetime as dt
from typing import Literal

import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.core.paging import Page, Selection, fetch_page
from app.markets.instruments import tagged_instruments
from app.markets.symbols import normalize_symbol
from app.notifications.tables import webhook_attempts, webhook_events
from app.notifications.tables import webhook_deliveries as deliveries

DeliveryState = Literal["pending", "delivered", "failed", "discarded"]


class LoggedAttempt(BaseModel):
    """One attempt to send an event to a target. `error` is null if it succeeded."""

    at: dt.datetime
    status_code: int | None = Field(examples=[200])
    error: str | None


class LoggedDelivery(BaseModel):
    """The sending of one event to one target, with all of its attempts."""

    id: int
    event_id: str = Field(description="The webhook-id header of every attempt.")
    type: str = Field(examples=["alert.raised"])
    alert_id: int | None
    symbol: str | None
    target: str = Field(examples=["risk-desk"])
    state: DeliveryState
    created_at: dt.datetime
    next_attempt_at: dt.datetime | None
    attempts: list[LoggedAttempt]
    title: str | None = Field(None, description="Of a briefing.")


def list_deliveries(
    connection: sa.Connection, selection: Selection, state: str | None = None
) -> Page[LoggedDelivery]:
    """Return a page of deliveries with their attempts, the newest first."""
    event_columns = [
        webhook_events.c[name] for name in ("event_id", "type", "alert_id", "symbol", "created_at")
    ]
    title = webhook_events.c.payload[("data", "title")].as_string().label("title")
    query = sa.select(deliveries, *event_columns, title).join_from(deliveries, webhook_events)
    query = query.where(*selection.moments(webhook_events.c.created_at))
    if selection.symbol is not None:
        query = query.where(webhook_events.c.symbol == normalize_symbol(selection.symbol))
    if selection.tag is not None:
        symbols = [
            instrument.symbol for instrument in tagged_instruments(connection, selection.tag)
        ]
        query = query.where(webhook_events.c.symbol.in_(symbols))
    if state:
        query = query.where(deliveries.c.state == state)
    rows, cursor = fetch_page(connection, query, [deliveries.c.id], selection, descending=True)
    logged = {row["id"]: LoggedDelivery(**row, attempts=[]) for row in rows}
    attempts = webhook_attempts.select().where(webhook_attempts.c.delivery_id.in_(logged))
    for row in connection.execute(attempts.order_by(webhook_attempts.c.id)):
        logged[row.delivery_id].attempts.append(LoggedAttempt(**row._mapping))
    return Page[LoggedDelivery](items=list(logged.values()), next_cursor=cursor)
