"""Serves the dashboard page that shows the full briefing on one market's close."""

from fastapi import APIRouter, Request, Response

from app.status.briefings import read_briefing
from app.web.api.briefings import DayOrLatest
from app.web.pages.rendering import render
from app.web.state import Ctx

router = APIRouter()


@router.get("/briefings/{calendar:path}/{date}")
def briefing_page(
    request: Request, context: Ctx, calendar: str, date: DayOrLatest, tag: str = ""
) -> Response:
    """Render the briefing on one close, with a link to the previous trading day's."""
    with context.database.read() as connection:
        day = None if date == "latest" else date
        briefing = read_briefing(connection, context, calendar, day, tag or None)
    sessions = context.calendars.get(briefing.calendar)
    previous = sessions.day(max(sessions.index_from(briefing.date) - 1, 0))
    return render(request, "briefing.html", briefing=briefing, previous=previous, tag=tag)
