"""Defines the API routes that start a scan, and list the recorded fetches and scans."""

from functools import partial

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, ConfigDict, Field

from app.core.paging import Page
from app.jobs.runs import Run, RunKind, get_run, list_runs, queue_scan
from app.web.api.common import ALSO_CSV, Listed, RowId, respond
from app.web.state import Ctx, Server

router = APIRouter(prefix="/scans", tags=["runs"])


class ScanRequest(BaseModel):
    """A request to scan some or all instruments' new or changed days for abnormal moves."""

    model_config = ConfigDict(extra="forbid")

    symbols: list[str] = Field(
        [], description="The symbols to scan. An empty list means all.", examples=[["SPY"]]
    )


@router.get("", response_model=Page[Run], responses=ALSO_CSV)
def runs(listing: Listed, kind: RunKind | None = None) -> Response:
    """List the recorded runs, newest first. A run is one fetch of bars or one scan."""
    return listing.respond(Run, partial(list_runs, kind=kind))


@router.post("", status_code=202)
def request_scan(server: Server, response: Response, wanted: ScanRequest | None = None) -> Run:
    """Queue a scan, which checks new or changed days for abnormal moves and raises their alerts.

    The process that runs the scheduler carries it out. Poll the address in the `Location` header to
    see when it is done.
    """
    run = queue_scan(server.context, wanted.symbols if wanted else [])
    server.wake("scan")
    response.headers["Location"] = f"/api/v1/scans/{run.id}"
    return run


@router.get("/{id}", response_model=Run)
def run(request: Request, context: Ctx, id: RowId) -> Response:
    """Get the state and the outcome of one fetch or scan."""
    with context.database.read() as connection:
        return respond(request, get_run(connection, id))
