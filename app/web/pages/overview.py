"""The page to open before the open."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Annotated, Literal

import sqlalchemy as sa
from fastapi import APIRouter, Query, Request, Response

from app.alerts.inbox import count_entries, list_entries
from app.alerts.listing import IN_INBOX, matching
from app.alerts.signals import Signal
from app.briefings.model import Briefing
from app.context import Context
from app.core.paging import Selection
from app.markets.calendars import BrokenCalendar
from app.markets.tags import normalize_tag
from app.status.briefings import read_briefing
from app.status.standings import Standing, standings
from app.web.pages.recent import recent_days
from app.web.pages.rendering import render
from app.web.state import Server

router = APIRouter()
Sort = Literal["urgency", "symbol", "move", "risk", "var_99", "exposure"]
_PAGE_SIZE = 50
_INBOX_ENTRIES = 5
# Each figure, and whether its largest is its worst. The worst come first.
_FIGURES: dict[str, tuple[Callable[[Signal], float | None], bool]] = {
    "move": (lambda signal: signal.close_return, False),
    "risk": (lambda signal: signal.risk_ratio, True),
    "var_99": (lambda signal: signal.var_99, True),
    "exposure": (lambda signal: signal.exposure, False),
}


@router.get("/")
def overview(
    request: Request,
    server: Server,
    q: str = "",
    tag: str = "",
    sort: Sort = "urgency",
    reverse: bool = False,
    page: Annotated[int, Query(ge=1)] = 1,
) -> Response:
    context, tag = server.context, tag and normalize_tag(tag)
    with context.database.read() as connection:
        inbox = [*IN_INBOX, *matching(connection, Selection(tag=tag or None))]
        everyone = standings(connection, context, memory=server.latest_signals)
        found = _sorted([one for one in everyone if _matches(one, q, tag)], sort, reverse)
        shown = found[(page - 1) * _PAGE_SIZE : page * _PAGE_SIZE]
        return render(
            request,
            "overview.html",
            now=context.clock(),
            is_empty=not everyone,
            briefings=_briefings(connection, context, everyone, tag),
            tags=sorted({tag for one in everyone for tag in one.instrument.tags}),
            choices={"q": q, "tag": tag, "sort": sort, "reverse": reverse},
            shown=shown,
            page=page,
            pages=-(-len(found) // _PAGE_SIZE),
            recent=recent_days(connection, shown),
            inbox_count=count_entries(connection, inbox),
            inbox=list_entries(connection, inbox, Selection(limit=_INBOX_ENTRIES)).items,
            warnings=context.calendars.warnings({one.instrument.calendar for one in everyone}),
        )


def _matches(standing: Standing, text: str, tag: str) -> bool:
    instrument = standing.instrument
    label = f"{instrument.symbol} {instrument.name or ''}"
    return text.strip().casefold() in label.casefold() and (not tag or tag in instrument.tags)


def _sorted(found: list[Standing], sort: Sort, reverse: bool) -> list[Standing]:
    if sort not in _FIGURES:
        by = _urgency if sort == "urgency" else lambda one: (0, 0.0, one.instrument.symbol)
        return sorted(found, key=by, reverse=reverse)
    figure, largest_is_worst = _FIGURES[sort]
    sign = -1 if largest_is_worst != reverse else 1

    def order(standing: Standing) -> tuple[bool, float]:
        value = figure(standing.signal) if standing.signal else None
        return value is None, sign * (value or 0.0)

    return sorted(found, key=order)


def _urgency(standing: Standing) -> tuple[int, float, str]:
    move = standing.signal.close_return if standing.signal else None
    return standing.urgency, move or 0.0, standing.instrument.symbol


def _briefings(
    connection: sa.Connection, context: Context, everyone: Sequence[Standing], tag: str
) -> list[Briefing]:
    """The latest of each calendar: those in force first, then those with the most to tell."""
    members = defaultdict(list)
    for standing in everyone:
        members[standing.instrument.calendar].append(standing.instrument)
    found = []
    for name, own in members.items():
        if any(not one.retired and (not tag or tag in one.tags) for one in own):
            with suppress(BrokenCalendar):  # its instruments' rows say what is wrong
                found.append(read_briefing(connection, context, name, None, tag or None, own))
    return sorted(found, key=lambda one: (one.stale, -len(one.findings), -one.instruments))
