"""Serves the dashboard pages that list the portfolios and show a single portfolio."""

from functools import partial

from fastapi import APIRouter, Request, Response

from app.alerts.inbox import list_entries
from app.alerts.listing import matching
from app.backtest.portfolios import portfolio_backtest
from app.backtest.presentation import breach_table
from app.core.paging import Selection, every_item
from app.core.targets import PORTFOLIO_PREFIX
from app.figures.history import profit_figure
from app.portfolios.detail import list_portfolios, portfolio_detail
from app.portfolios.entering.history import list_changes
from app.portfolios.presentation import caveat, holding_rows, worst_day_rows
from app.portfolios.signals import list_portfolio_signals
from app.portfolios.store import get_portfolio
from app.web.pages.rendering import render
from app.web.state import Ctx

router = APIRouter(prefix="/portfolios")
_CHANGES_SHOWN = 10


@router.get("")
def portfolios_page(request: Request, context: Ctx) -> Response:
    with context.database.read() as connection:
        portfolios = every_item(
            partial(list_portfolios, connection, now=context.clock()), Selection()
        )
        return render(request, "portfolios.html", portfolios=list(portfolios))


@router.get("/{name:path}")
def portfolio_page(request: Request, context: Ctx, name: str) -> Response:
    """Render a portfolio's risk, holdings, profit chart, backtest, alerts and recent changes."""
    now = context.clock()
    with context.database.read() as connection:
        portfolio = get_portfolio(connection, name)
        detail = portfolio_detail(connection, portfolio, now)
        read = partial(
            list_portfolio_signals, connection, now=now, portfolio=portfolio, oldest_first=True
        )
        figures = {"profits": profit_figure(list(every_item(read, Selection())))}
        report = portfolio_backtest(connection, portfolio, Selection())
        alert_conditions = matching(connection, Selection(PORTFOLIO_PREFIX + portfolio.name))
        entries = list_entries(connection, alert_conditions, Selection(limit=4)).items
        changes = list_changes(connection, Selection(limit=_CHANGES_SHOWN), portfolio=portfolio)
    return render(
        request,
        "portfolio.html",
        portfolio=detail,
        caveat=caveat(detail),
        figures=figures,
        holding_cells=holding_rows(detail.holdings, detail.sold)[1],
        changes=changes,
        worst_days=worst_day_rows(detail.worst_days),
        report=report,
        breaches=report and breach_table(report),
        entries=entries,
    )
