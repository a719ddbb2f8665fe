"""Serves the dashboard's pages of alert dates, data entry, fetches and scans, and notifications."""

from fastapi import APIRouter, Request, Response

from app.alerts.market import market_days
from app.core.paging import Selection
from app.core.settings import AlertKind
from app.jobs.runs import list_runs
from app.markets.calendar_names import calendar_names
from app.markets.instruments import PROVIDER_NAMES, watched_symbols
from app.notifications.delivery_log import list_deliveries
from app.web.pages.rendering import render
from app.web.state import Ctx

router = APIRouter()
_PAGE_SIZE = 40


@router.get("/market")
def market_page(
    request: Request, context: Ctx, cursor: str | None = None, kind: AlertKind = "downside"
) -> Response:
    """Render the dates that had an alert of one kind, with the instruments that had it."""
    with context.database.read() as connection:
        page = market_days(connection, Selection(limit=_PAGE_SIZE, cursor=cursor), kind)
    return render(request, "market.html", page=page, kind=kind)


@router.get("/data")
def data_page(request: Request, context: Ctx, symbol: str = "") -> Response:
    """Render the forms that upload bars and add instruments."""
    with context.database.read() as connection:
        symbols = sorted(watched_symbols(connection))
    choices = {"symbols": symbols, "calendars": calendar_names(), "providers": PROVIDER_NAMES}
    return render(request, "data.html", symbol=symbol, choices=choices)


@router.get("/runs")
def runs_page(request: Request, context: Ctx, cursor: str | None = None) -> Response:
    """Render the list of recorded fetches and scans."""
    with context.database.read() as connection:
        page = list_runs(connection, Selection(limit=_PAGE_SIZE, cursor=cursor))
    return render(request, "runs.html", page=page)


@router.get("/deliveries")
def deliveries_page(request: Request, context: Ctx, cursor: str | None = None) -> Response:
    """Render the log of notifications to webhooks, email and chat."""
    with context.database.read() as connection:
        page = list_deliveries(connection, Selection(limit=_PAGE_SIZE, cursor=cursor))
    targets = [target.name for target in context.settings.webhooks]
    return render(request, "deliveries.html", page=page, targets=targets)
