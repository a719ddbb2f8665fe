"""The page to open before the open."""

from typing import Annotated

import sqlalchemy as sa
from fastapi import APIRouter, Query, Request, Response

from app.alerts.listing import count_open, list_alerts
from app.alerts.signals import recent_marks
from app.backtest.history import History, stored_history
from app.backtest.report import backtest, total_returns
from app.core.paging import Selection
from app.jobs.status import Standing, standings
from app.web.pages.rendering import render
from app.web.state import Ctx

router = APIRouter()
_PAGE_SIZE = 50
_FEATURED = 4
_HEAT_MAP_DAYS = 40


@router.get("/")
def overview(
    request: Request, context: Ctx, q: str = "", page: Annotated[int, Query(ge=1)] = 1
) -> Response:
    with context.database.read() as connection:
        everyone = sorted(standings(connection, context), key=_order)
        matching = [one for one in everyone if q.strip().upper() in one.instrument.symbol]
        shown = matching[(page - 1) * _PAGE_SIZE : page * _PAGE_SIZE]
        histories = {
            one.instrument.symbol: stored_history(connection, one.instrument) for one in shown
        }
        marks = recent_marks(connection, [one.instrument for one in shown], _HEAT_MAP_DAYS)
        urgent = [one for one in shown if one.urgency <= 2][:_FEATURED]
        return render(
            request,
            "overview.html",
            now=context.clock(),
            everyone=everyone,
            shown=shown,
            q=q,
            page=page,
            pages=-(-len(matching) // _PAGE_SIZE),
            featured=[
                _feature(connection, one, histories[one.instrument.symbol]) for one in urgent
            ],
            records={symbol: total_returns(history) for symbol, history in histories.items()},
            marks=marks,
            dates=sorted({day for _, day in marks})[-_HEAT_MAP_DAYS:],
            open_count=sum(count_open(connection).values()),
            open_alerts=list_alerts(connection, Selection(limit=6), state="open").items,
            warnings=context.calendars.warnings(one.instrument.calendar for one in everyone),
        )


def _order(standing: Standing) -> tuple[int, float, str]:
    rarity = standing.signal.rarity if standing.signal else None
    return standing.urgency, rarity or 1.0, standing.instrument.symbol


def _feature(connection: sa.Connection, standing: Standing, history: History) -> dict[str, object]:
    symbol, day = standing.instrument.symbol, standing.signal.date if standing.signal else None
    alerts = list_alerts(connection, Selection(symbol, day, day), oldest_first=True).items
    return {
        "signal": standing.signal,
        "alerts": [alert for alert in alerts if alert.state != "retracted"],
        "record": backtest(symbol, history).conclusion if history.judged.any() else None,
    }
