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
    model_config = ConfigDict(extra="forbid")

    state: Literal["open", "acknowledged", "resolved"] | None = Field(
        None, examples=["acknowledged"]
    )
    comment: str | None = Field(
        None, max_length=LONGEST_COMMENT, pattern=r"^[^\x00]*$", examples=["Hedged."]
    )


class BulkChange(AlertChange):
    """Give `ids` or `filter`."""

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
    """Newest first, retracted ones included. The inbox is `state=open&historical=false`."""
    read = partial(list_alerts, kind=kind, state=state, as_of=as_of, historical=historical)
    return listing.respond(Alert, read)


@router.patch("/alerts")
def change_alerts(context: Ctx, caller: Caller, change: BulkChange) -> Handled:
    """Change the state of many, comment on them, or both. Each gets its entry in its history."""
    which = change.filter if change.ids is None else change.ids
    if which is None or (change.ids is not None and change.filter is not None):
        raise InvalidInput("Give either ids or a filter.")
    with context.database.write() as connection:
        return update_alerts(
            connection,
            which,
            context.clock(),
            state=change.state,
            comment=change.comment,
            actor=caller.name if caller else None,
        )


@router.get("/alerts/{id}", response_model=AlertDetail)
def alert(request: Request, context: Ctx, id: RowId) -> Response:
    with context.database.read() as connection:
        return respond(request, alert_detail(connection, id))


@router.patch("/alerts/{id}")
def change_alert(context: Ctx, caller: Caller, id: RowId, change: AlertChange) -> AlertDetail:
    """Change the state, add a comment, or both."""
    with context.database.write() as connection:
        actor = caller.name if caller else None
        return update_alert(connection, id, context.clock(), actor=actor, **dict(change))


@router.get("/market", response_model=Page[MarketDay], responses=ALSO_CSV)
def market(listing: Listed, kind: AlertKind = "downside") -> Response:
    """For each date with an alert, how many instruments had one, and which."""
    return listing.respond(MarketDay, partial(market_days, kind=kind))


@router.get("/deliveries", response_model=Page[LoggedDelivery], responses=ALSO_CSV)
def deliveries(listing: Listed, state: DeliveryState | None = None) -> Response:
    """The webhook delivery log, newest first."""
    return listing.respond(LoggedDelivery, partial(list_deliveries, state=state))
