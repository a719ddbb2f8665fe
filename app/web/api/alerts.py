"""Defines the API routes for alerts and for the log of notifications sent."""

from functools import partial
from typing import Literal

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, ConfigDict, Field

from app.alerts.handling import (
    LONGEST_COMMENT,
    AlertFilter,
    AlertId,
    Handled,
    update_alert,
    update_alerts,
)
from app.alerts.listing import Alert, AlertDetail, AlertState, alert_detail, list_alerts
from app.alerts.market import MarketDay, market_days
from app.core.errors import InvalidInput
from app.core.paging import Page
from app.core.settings import AlertKind
from app.notifications.delivery_log import DeliveryState, LoggedDelivery, list_deliveries
from app.web.api.common import ALSO_CSV, AsOf, Listed, RowId, respond
from app.web.guards import Caller
from app.web.state import Ctx

router = APIRouter(tags=["alerts"])


class AlertChange(BaseModel):
    """A new state for an alert, a comment on it, or both."""

    model_config = ConfigDict(extra="forbid")

    state: Literal["open", "acknowledged", "resolved"] | None = Field(
        None, examples=["acknowledged"]
    )
    comment: str | None = Field(
        None, max_length=LONGEST_COMMENT, pattern=r"^[^\x00]*$", examples=["Hedged."]
    )


class BulkChange(AlertChange):
    """A new state or a comment for many alerts, which are chosen by either `ids` or `filter`."""

    ids: list[AlertId] | None = Field(None, examples=[[41, 42]])
    filter: AlertFilter | None = Field(None, examples=[None])


@router.get("/alerts", response_model=Page[Alert], responses=ALSO_CSV)
def alerts(
    listing: Listed,
    kind: AlertKind | None = None,
    state: AlertState | None = None,
    as_of: AsOf = None,
    historical: bool | None = None,
) -> Response:
    """List alerts, newest first, including those that were retracted.

    For the alerts that still need attention (the inbox), ask for `state=open&historical=false`.
    """
    read = partial(list_alerts, kind=kind, state=state, as_of=as_of, historical=historical)
    return listing.respond(Alert, read)


@router.patch("/alerts")
def change_alerts(context: Ctx, caller: Caller, change: BulkChange) -> Handled:
    """Change the state of many alerts, comment on them, or both.

    The change is recorded in each alert's history.
    """
    ids_or_filter = change.filter if change.ids is None else change.ids
    if ids_or_filter is None or (change.ids is not None and change.filter is not None):
        raise InvalidInput("Give either ids or a filter.")
    with context.database.write() as connection:
        return update_alerts(
            connection,
            ids_or_filter,
            context.clock(),
            state=change.state,
            comment=change.comment,
            actor=caller.name if caller else None,
        )


@router.get("/alerts/{id}", response_model=AlertDetail)
def alert(request: Request, context: Ctx, id: RowId) -> Response:
    """Get one alert, with its history of changes and comments."""
    with context.database.read() as connection:
        return respond(request, alert_detail(connection, id))


@router.patch("/alerts/{id}")
def change_alert(context: Ctx, caller: Caller, id: RowId, change: AlertChange) -> AlertDetail:
    """Change an alert's state, add a comment to it, or both."""
    with context.database.write() as connection:
        actor = caller.name if caller else None
        return update_alert(connection, id, context.clock(), actor=actor, **dict(change))


@router.get("/market", response_model=Page[MarketDay], responses=ALSO_CSV)
def market(listing: Listed, kind: AlertKind = "downside") -> Response:
    """List the dates that had an alert of one kind, with the instruments that had it.

    The newest date comes first.
    """
    return listing.respond(MarketDay, partial(market_days, kind=kind))


@router.get("/deliveries", response_model=Page[LoggedDelivery], responses=ALSO_CSV)
def deliveries(listing: Listed, state: DeliveryState | None = None) -> Response:
    """List the notifications for webhooks, email and chat with their outcomes, newest first."""
    return listing.respond(LoggedDelivery, partial(list_deliveries, state=state))
