"""Defines the API routes that list instruments' daily signals."""

from functools import partial

from fastapi import APIRouter, Response

from app.alerts.signals import Signal, latest_signals, list_signals
from app.core.paging import Page
from app.scans.verdict import Status
from app.web.api.common import ALSO_CSV, AsOf, Listed
from app.web.state import Ctx, Server

router = APIRouter(prefix="/signals", tags=["signals"])


@router.get("", response_model=Page[Signal], responses=ALSO_CSV)
def signals(
    context: Ctx, listing: Listed, status: Status | None = None, as_of: AsOf = None
) -> Response:
    """List the signals, one for each instrument and trading day, newest first.

    A signal has the day's verdict (normal or abnormal) and the risk forecast for the next trading
    day.
    """
    return listing.respond(
        Signal, partial(list_signals, now=context.clock(), status=status, as_of=as_of)
    )


@router.get("/latest", response_model=Page[Signal], responses=ALSO_CSV)
def latest(server: Server, listing: Listed, as_of: AsOf = None) -> Response:
    """List each instrument's latest signal: its last verdict and its next day's risk forecast.

    A page has 1,000 by default. Check `stale` before acting on a signal: it is true once the day
    that the forecast is for has closed.
    """
    read = partial(
        latest_signals, now=server.context.clock(), as_of=as_of, memory=server.latest_signals
    )
    return listing.respond(Signal, read, default_limit=1000)
