"""Defines the API routes that list, enter and remove splits and distributions."""

import datetime as dt

import sqlalchemy as sa
from fastapi import APIRouter, Response

from app.core.paging import Page, Selection
from app.jobs.actions import take_action, take_back_actions
from app.markets.instruments import get_instrument
from app.prices.action_store import list_actions
from app.prices.actions import Action, ActionKind, StoredAction
from app.web.api.common import ALSO_CSV, OwnListed
from app.web.state import Server

router = APIRouter(prefix="/instruments/{symbol}/actions", tags=["splits and distributions"])


@router.get("", response_model=Page[StoredAction], responses=ALSO_CSV)
def actions(listing: OwnListed, symbol: str) -> Response:
    """List an instrument's splits and distributions, newest first."""

    def read(connection: sa.Connection, selection: Selection) -> Page[StoredAction]:
        return list_actions(connection, get_instrument(connection, symbol), selection)

    return listing.respond(StoredAction, read)


@router.post("", status_code=201)
def add_action(server: Server, symbol: str, action: Action) -> StoredAction:
    """Enter a split or a distribution, so that it does not count as a gain or a loss.

    It replaces any entry of the same date and kind. That day's verdict and the forecasts after it
    are then revised.
    """
    stored = take_action(server.context, symbol, action)
    server.wake("scan")
    return stored


@router.delete("/{date}", status_code=204)
def remove_action(
    server: Server, symbol: str, date: dt.date, kind: ActionKind | None = None
) -> None:
    """Remove an instrument's split and distribution on a date, or only the given `kind`."""
    take_back_actions(server.context, symbol, date, kind)
    server.wake("scan")
