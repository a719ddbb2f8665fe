"""Serves the overview page: what happened, what is at risk, what to do, and each fund's line."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Annotated, Literal

import sqlalchemy as sa
from fastapi import APIRouter, Query, Request, Response

from app.alerts.inbox import count_entries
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
from app.web.pages.to_do import (
    portfolios_by_gravity,
    steps_for_the_service,
    steps_to_take,
    unresolved_alerts,
)
from app.web.state import Server

router = APIRouter()
Sort = Literal["urgency", "symbol", "move", "risk", "var_99", "exposure"]
_PAGE_SIZE = 50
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
        in_inbox = [*IN_INBOX, *matching(connection, Selection(tag=tag or None))]
        everyone = standings(connection, context, memory=server.latest_signals)
        tagged = [fund for fund in everyone if not tag or tag in fund.instrument.tags]
        listed = _sorted([fund for fund in tagged if _is_named(fund, q)], sort, reverse)
        shown = listed[(page - 1) * _PAGE_SIZE : page * _PAGE_SIZE]
        now = context.clock()
        portfolios = [] if tag else portfolios_by_gravity(connection, now)
        unresolved = unresolved_alerts(connection, tag)
        return render(
            request,
            "overview.html",
            now=now,
            is_empty=not everyone,
            briefings=_briefings(connection, context, everyone, tag),
            portfolios=portfolios,
            warned=[alert for alert in unresolved if alert.kind == "warning"],
            steps=[
                *steps_to_take(portfolios, tagged, unresolved, tag, now),
                *steps_for_the_service(connection, context),
            ],
            tags=sorted({tag for fund in everyone for tag in fund.instrument.tags}),
            choices={"q": q, "tag": tag, "sort": sort, "reverse": reverse},
            shown=shown,
            page=page,
            pages=math.ceil(len(listed) / _PAGE_SIZE),
            recent=recent_days(connection, shown),
            inbox_count=count_entries(connection, in_inbox),
            warnings=context.calendars.warnings({fund.instrument.calendar for fund in everyone}),
        )


def _is_named(fund: Standing, text: str) -> bool:
    """Return whether the fund's symbol or name contains the text that was searched for."""
    label = f"{fund.instrument.symbol} {fund.instrument.name or ''}"
    return text.strip().casefold() in label.casefold()


def _sorted(funds: list[Standing], sort: Sort, reverse: bool) -> list[Standing]:
    """Sort the table's funds by a column, the worst first. Funds without that figure come last."""
    if sort == "urgency":
        return sorted(funds, key=_urgency, reverse=reverse)
    if sort == "symbol":
        return sorted(funds, key=lambda fund: fund.instrument.symbol, reverse=reverse)
    figure, largest_is_worst = _FIGURES[sort]
    sign = -1 if largest_is_worst != reverse else 1

    def order(standing: Standing) -> tuple[bool, float]:
        value = figure(standing.signal) if standing.signal else None
        return value is None, sign * (value or 0.0)

    return sorted(funds, key=order)


def _urgency(standing: Standing) -> tuple[int, float, str]:
    move = standing.signal.close_return if standing.signal else None
    return standing.urgency, move or 0.0, standing.instrument.symbol


def _briefings(
    connection: sa.Connection, context: Context, everyone: Sequence[Standing], tag: str
) -> list[Briefing]:
    """Return each calendar's latest briefing: current ones first, then those with most findings."""
    funds_by_calendar = defaultdict(list)
    for standing in everyone:
        funds_by_calendar[standing.instrument.calendar].append(standing.instrument)
    latest = []
    for name, funds in funds_by_calendar.items():
        if any(not fund.retired and (not tag or tag in fund.tags) for fund in funds):
            with suppress(BrokenCalendar):  # its instruments' rows say what is wrong
                latest.append(read_briefing(connection, context, name, None, tag or None, funds))
    return sorted(
        latest,
        key=lambda briefing: (briefing.stale, -len(briefing.findings), -briefing.instruments),
    )
