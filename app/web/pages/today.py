"""Serves the dashboard page that shows today's moves while markets are open."""

from fastapi import APIRouter, Request, Response

from app.live import presentation
from app.live.today import today
from app.web.pages.rendering import render
from app.web.state import Ctx

router = APIRouter()
_ROWS_SHOWN = 200
_LONGEST_REFRESH_SECONDS = 15


@router.get("/today")
def today_page(request: Request, context: Ctx) -> Response:
    """Render each fund's and portfolio's move so far today against its loss limit."""
    with context.database.read() as connection:
        rows = today(connection, context)
        markets = presentation.market_lines(connection, context)
    return render(
        request,
        "today.html",
        markets=markets,
        past_limit=[row.portfolio or row.symbol for row in rows if row.status == "past_limit"],
        blind=[row.portfolio or row.symbol for row in rows if row.status == "blind"],
        waiting=[row.portfolio or row.symbol for row in rows if row.status == "waiting"],
        blind_notes=presentation.notes([row for row in rows if row.status == "blind"]),
        rows=[(row, presentation.cells(context, row)) for row in rows[:_ROWS_SHOWN]],
        more=max(len(rows) - _ROWS_SHOWN, 0),
        now=context.clock(),
        refresh_seconds=min(max(context.settings.live_seconds, 1), _LONGEST_REFRESH_SECONDS),
    )
