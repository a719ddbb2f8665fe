"""Alerts, the market view, data entry, runs and deliveries."""

import datetime as dt
from typing import Annotated, get_args

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field, field_validator

from app.alerts.delivery_log import list_deliveries
from app.alerts.listing import AlertState, alert_detail, list_alerts
from app.alerts.market import market_days
from app.core.paging import Selection
from app.core.settings import AlertKind
from app.jobs.runs import list_runs
from app.markets.instruments import PROVIDER_NAMES, watched_symbols
from app.markets.schedules import calendar_names
from app.web.api.common import RowId
from app.web.pages.rendering import render
from app.web.state import Ctx

router = APIRouter()
_PAGE_SIZE = 40


class AlertFilters(BaseModel):
    symbol: str | None = None
    kind: AlertKind | None = None
    state: AlertState | None = None
    first: dt.date | None = Field(None, alias="from")
    last: dt.date | None = Field(None, alias="to")
    cursor: str | None = None

    @field_validator("*", mode="before")
    @classmethod
    def _blank_is_unset(cls, value: object) -> object:
        return value or None


@router.get("/alerts")
def alerts_page(
    request: Request, context: Ctx, filters: Annotated[AlertFilters, Query()]
) -> Response:
    selection = Selection(filters.symbol, filters.first, filters.last, _PAGE_SIZE, filters.cursor)
    with context.database.read() as connection:
        page = list_alerts(connection, selection, kind=filters.kind, state=filters.state)
        symbols = sorted(watched_symbols(connection))
    choices = {"symbol": symbols, "kind": get_args(AlertKind), "state": get_args(AlertState)}
    return render(request, "alerts.html", page=page, filters=filters, choices=choices)


@router.get("/alerts/{id}")
def alert_page(request: Request, context: Ctx, id: RowId) -> Response:
    with context.database.read() as connection:
        return render(request, "alert.html", alert=alert_detail(connection, id))


@router.get("/market")
def market_page(request: Request, context: Ctx, cursor: str | None = None) -> Response:
    with context.database.read() as connection:
        page = market_days(connection, Selection(limit=_PAGE_SIZE, cursor=cursor), "downside")
    return render(request, "market.html", page=page)


@router.get("/data")
def data_page(request: Request, context: Ctx, symbol: str = "") -> Response:
    with context.database.read() as connection:
        symbols = sorted(watched_symbols(connection))
    choices = {"symbols": symbols, "calendars": calendar_names(), "providers": PROVIDER_NAMES}
    return render(request, "data.html", symbol=symbol, choices=choices)


@router.get("/runs")
def runs_page(request: Request, context: Ctx, cursor: str | None = None) -> Response:
    with context.database.read() as connection:
        page = list_runs(connection, Selection(limit=_PAGE_SIZE, cursor=cursor))
    return render(request, "runs.html", page=page)


@router.get("/deliveries")
def deliveries_page(request: Request, context: Ctx, cursor: str | None = None) -> Response:
    with context.database.read() as connection:
        page = list_deliveries(connection, Selection(limit=_PAGE_SIZE, cursor=cursor))
    targets = [target.name for target in context.settings.webhooks]
    return render(request, "deliveries.html", page=page, targets=targets)
