"""Serves the dashboard pages that list alerts and show a single alert."""

import datetime as dt
from typing import Annotated, Literal, get_args

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field, field_validator

from app.alerts.handling import AlertFilter
from app.alerts.inbox import count_entries, list_entries, newest_alert_id
from app.alerts.listing import AlertState, alert_detail
from app.core.paging import Selection
from app.core.settings import AlertKind
from app.markets.instruments import tags_in_use, watched_symbols
from app.web.api.common import RowId
from app.web.pages.rendering import render
from app.web.state import Ctx

router = APIRouter()
View = Literal["inbox", "history", "all"]
_PAGE_SIZE = 40
_VIEWS: dict[View, dict[str, object]] = {
    "inbox": {"state": "open", "historical": False},
    "history": {"historical": True},
    "all": {},
}


class AlertFilters(BaseModel):
    """The query parameters of the alerts page. A blank parameter counts as not given."""

    view: View | None = None
    symbol: str | None = None
    tag: str | None = None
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
    """Render a filtered page of alerts: the open ones (inbox), the historical ones, or all.

    A historical alert is one found in past data, too late to be news.
    """
    set_filters = filters.model_dump(exclude_none=True, exclude={"view", "cursor"})
    # A link that has filters but names no view shows every match, and not only the inbox.
    view: View = filters.view or ("inbox" if set_filters in ({}, {"state": "open"}) else "all")
    with context.database.read() as connection:
        # The page's bulk buttons reuse this filter, and must spare alerts raised after it loaded.
        seen = {"up_to_id": newest_alert_id(connection) or None}
        alert_filter = AlertFilter.model_validate(set_filters | _VIEWS[view] | seen)
        conditions = alert_filter.conditions(connection)
        choices = {
            "symbol": sorted(watched_symbols(connection)),
            "tag": tags_in_use(connection),
            "kind": get_args(AlertKind),
            "state": () if view == "inbox" else get_args(AlertState),
        }
        return render(
            request,
            "alerts.html",
            view=view,
            page=list_entries(
                connection, conditions, Selection(limit=_PAGE_SIZE, cursor=filters.cursor)
            ),
            total=count_entries(connection, conditions),
            filters=filters,
            is_filtered=bool(set_filters.keys() - {"state"}),
            which=alert_filter.model_dump(mode="json", by_alias=True, exclude_none=True),
            choices=choices,
        )


@router.get("/alerts/{id}")
def alert_page(request: Request, context: Ctx, id: RowId) -> Response:
    """Render one alert with its history."""
    with context.database.read() as connection:
        return render(request, "alert.html", alert=alert_detail(connection, id))
