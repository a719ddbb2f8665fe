"""Defines the API route for the briefing, which is the summary of a market's close."""

import datetime as dt
from typing import Annotated, Literal

from fastapi import APIRouter, Path, Query, Request, Response

from app.briefings.model import Briefing
from app.status.briefings import read_briefing
from app.web.api.common import respond
from app.web.state import Ctx

router = APIRouter(tags=["briefings"])
DayOrLatest = Annotated[Literal["latest"] | dt.date, Path(examples=["latest"])]


@router.get("/briefings/{calendar:path}/{date}", response_model=Briefing)
def briefing(
    request: Request,
    context: Ctx,
    calendar: Annotated[str, Path(examples=["XNYS"])],
    date: DayOrLatest,
    tag: Annotated[str | None, Query(description="Only instruments with this tag.")] = None,
) -> Response:
    """Get the summary of one market's close, including any later corrections.

    It lists large losses and abnormal days, whether each was shared with the whole market, the next
    day's risk, and problems with the data.
    """
    with context.database.read() as connection:
        day = None if date == "latest" else date
        return respond(request, read_briefing(connection, context, calendar, day, tag))
