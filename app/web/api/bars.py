"""Defines the API routes that list, upload and delete price bars, and report missing ones."""

import datetime as dt
from typing import Annotated

import sqlalchemy as sa
from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from app.bars.cleaning import Stamp
from app.bars.coverage import CoveragePage, DayCoverage, coverage_page
from app.bars.deleting import Deletion, delete_days
from app.bars.listing import Bar, list_bars
from app.core.errors import InvalidInput, NotFound
from app.core.paging import Page, Selection
from app.imports.files.options import DateOrder, DecimalMark, read_options
from app.imports.importing import ImportReport, import_file
from app.markets.instruments import find_instrument, get_instrument
from app.web.api.common import ALSO_CSV, OwnListed
from app.web.state import Ctx, Server

router = APIRouter(prefix="/instruments/{symbol}", tags=["bars"])

_UPLOAD_BODY = {
    "required": True,
    "content": {
        "application/json": {"schema": {"type": "array", "items": Bar.model_json_schema()}},
        "application/octet-stream": {"schema": {"type": "string", "format": "binary"}},
    },
}


@router.get("/bars", response_model=Page[Bar], responses=ALSO_CSV)
def bars(context: Ctx, listing: OwnListed, symbol: str) -> Response:
    """List an instrument's 5-minute price bars, oldest first."""

    def read(connection: sa.Connection, selection: Selection) -> Page[Bar]:
        instrument = get_instrument(connection, symbol)
        return list_bars(
            connection, instrument, context.calendars.get(instrument.calendar), selection
        )

    return listing.respond(Bar, read, default_limit=1000)


@router.post("/bars", openapi_extra={"requestBody": _UPLOAD_BODY})
async def upload_bars(
    request: Request,
    server: Server,
    symbol: str,
    calendar: Annotated[
        str | None,
        Query(
            description="Adds the instrument on this exchange calendar, such as XNYS, if it is "
            "not watched yet. `automatic` picks the calendar from the symbol."
        ),
    ] = None,
    timezone: Annotated[
        str | None, Query(description="The time zone of times that state none, such as UTC.")
    ] = None,
    stamp: Stamp | None = None,
    date_order: DateOrder | None = None,
    decimal: DecimalMark | None = None,
    column: Annotated[
        list[str] | None,
        Query(description="Says which column holds a field, as ROLE=NAME, such as high=Top."),
    ] = None,
    dry_run: bool = False,
    name: Annotated[
        str,
        Query(
            description="The file's name. It is needed if the rows' date appears only in the name."
        ),
    ] = "",
) -> ImportReport:
    """Upload price bars for an instrument.

    The body is JSON, or any file that `rangewatch import` reads. The query parameters match that
    command's options.
    """
    if request.headers.get("content-type", "").startswith("multipart/"):
        raise InvalidInput("Send the file itself as the body, as `curl --data-binary @FILE` does.")
    content = await request.body()

    def store() -> ImportReport:
        options = read_options(
            column or [], timezone=timezone, stamp=stamp, date_order=date_order, decimal=decimal
        )
        with server.context.database.read() as connection:
            if not calendar and find_instrument(connection, symbol) is None:
                raise NotFound(f"{symbol} is not watched. Give `calendar` to add it.")
        reports = import_file(
            server.context,
            content,
            symbol=symbol,
            calendar=None if calendar == "automatic" else calendar,
            options=options,
            dry_run=dry_run,
            name=name,
        )
        server.wake("scan")
        return reports[0]

    return await run_in_threadpool(store)


@router.delete("/bars")
def delete_bars(
    server: Server,
    symbol: str,
    first: Annotated[dt.date, Query(alias="from")],
    last: Annotated[dt.date, Query(alias="to")],
    dry_run: bool = False,
) -> Deletion:
    """Delete an instrument's bars for a range of trading days.

    The next scan revises those days' verdicts, and the versions that it replaces stay readable.
    With `dry_run`, nothing is deleted.
    """
    deletion = delete_days(server.context, symbol, first, last, dry_run=dry_run)
    server.wake("scan")
    return deletion


@router.get("/coverage", response_model=CoveragePage, responses=ALSO_CSV)
def coverage(context: Ctx, listing: OwnListed, symbol: str) -> Response:
    """List how many bars each closed trading day has and how many it should have, oldest first."""

    def read(connection: sa.Connection, selection: Selection) -> CoveragePage:
        return coverage_page(connection, context, get_instrument(connection, symbol), selection)

    return listing.respond(DayCoverage, read, default_limit=10_000)
