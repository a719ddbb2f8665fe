"""Defines the API routes that set, show, backtest and delete portfolios, and try out trades."""

import datetime as dt
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import Field

from app.backtest.portfolios import PortfolioBacktest, required_backtest
from app.context import Context
from app.core.paging import Page, Selection
from app.core.work import Work
from app.jobs.portfolios import assess_portfolios
from app.markets.instruments import ProviderName
from app.portfolios.detail import (
    PortfolioDetail,
    PortfolioSummary,
    list_portfolios,
    portfolio_detail,
)
from app.portfolios.entering.editing import HoldingsSet, set_portfolio
from app.portfolios.entering.history import (
    PortfolioChange,
    RiskLimitEdit,
    list_changes,
    undo_change,
)
from app.portfolios.entering.trying import what_if
from app.portfolios.model import PortfolioSignal, WhatIf
from app.portfolios.signals import list_portfolio_signals
from app.portfolios.store import find_portfolio, get_portfolio, portfolio_name, remove_portfolio
from app.web.api.common import ALSO_CSV, AsOf, From, OwnListed, To, respond
from app.web.api.holdings_body import DOCUMENTED, HoldingsBody, read_body
from app.web.state import Ctx, Server

router = APIRouter(tags=["portfolios"])


Columns = Annotated[
    list[str] | None,
    Query(
        description="Says which of a file's columns holds a field, if it is not recognised. Write "
        "ROLE=NAME, such as shares=Qty."
    ),
]
# A name may contain a slash, so routes such as NAME/signals must be defined before NAME itself.
_PORTFOLIO_PATH = "/portfolios/{name:path}"


class SavedPortfolio(PortfolioDetail):
    """A portfolio after a request to set it, with what the request changed."""

    added: list[str] = Field(description="The symbols that were not watched before this request.")
    notes: list[str] = Field(
        description="Warnings, and remarks on rows of the file that were left out."
    )
    changes: list[str] = Field([], description="A sentence for each thing that has changed.")


@router.get("/portfolios", response_model=Page[PortfolioSummary], responses=ALSO_CSV)
def portfolios(context: Ctx, listing: OwnListed) -> Response:
    """List the portfolios in order of name, each with its latest value, profit and risk."""
    return listing.respond(PortfolioSummary, partial(list_portfolios, now=context.clock()), 1000)


@router.get(f"{_PORTFOLIO_PATH}/signals", response_model=Page[PortfolioSignal], responses=ALSO_CSV)
def portfolio_signals(context: Ctx, listing: OwnListed, name: str, as_of: AsOf = None) -> Response:
    """List a portfolio's value, profit and risk forecast at each close, newest first."""
    with context.database.read() as connection:
        stored = get_portfolio(connection, name)
    read = partial(list_portfolio_signals, now=context.clock(), portfolio=stored, as_of=as_of)
    return listing.respond(PortfolioSignal, read)


@router.get(f"{_PORTFOLIO_PATH}/backtest", response_model=PortfolioBacktest)
def portfolio_backtest(
    request: Request, context: Ctx, name: str, first: From = None, last: To = None
) -> Response:
    """Count how often a portfolio's daily loss exceeded its value at risk."""
    with context.database.read() as connection:
        span = Selection(first=first, last=last)
        return respond(request, required_backtest(connection, name, span))


@router.get(f"{_PORTFOLIO_PATH}/history", response_model=Page[PortfolioChange], responses=ALSO_CSV)
def portfolio_history(context: Ctx, listing: OwnListed, name: str) -> Response:
    """List every change to a portfolio's holdings and risk limit, newest first."""
    with context.database.read() as connection:
        stored = get_portfolio(connection, name)
    return listing.respond(PortfolioChange, partial(list_changes, portfolio=stored))


@router.post(f"{_PORTFOLIO_PATH}/undo")
def undo(context: Ctx, name: str) -> PortfolioChange:
    """Undo the last change to a portfolio, and return the change that was undone."""
    with context.database.write() as connection:
        change = undo_change(connection, name, context.clock())
    assess_portfolios(context, Work(), portfolio_name(name))
    return change


@router.get(_PORTFOLIO_PATH, response_model=PortfolioDetail)
def portfolio(request: Request, context: Ctx, name: str, as_of: AsOf = None) -> Response:
    """Get a portfolio's latest value, profit and risk.

    The reply also has each holding's profit and share of the risk, and what the worst stored days
    would do to today's holdings.
    """
    with context.database.read() as connection:
        stored = get_portfolio(connection, name)
        return respond(request, portfolio_detail(connection, stored, context.clock(), as_of))


@router.put(_PORTFOLIO_PATH, openapi_extra=DOCUMENTED)
async def put_portfolio(
    request: Request,
    server: Server,
    name: str,
    since: Annotated[
        dt.date | None,
        Query(
            description="The close from which the holdings or the risk limit apply. Default: the "
            "last close."
        ),
    ] = None,
    limit: Annotated[
        float | None,
        Query(
            ge=0,
            description="The risk limit: an alert is raised when the 99% value at risk exceeds "
            "this amount of money. 0 removes it.",
        ),
    ] = None,
    calendar: Annotated[
        str | None,
        Query(description="The exchange calendar of symbols not yet watched, such as XNYS."),
    ] = None,
    provider: ProviderName | None = None,
    column: Columns = None,
    dry_run: Annotated[
        bool, Query(description="Only report what would change, and store nothing.")
    ] = False,
) -> SavedPortfolio:
    """Create a portfolio, replace all its holdings, or change its risk limit.

    The body is JSON, or a broker's export of positions.
    """
    content, context = await request.body(), server.context

    def save() -> SavedPortfolio:
        (entries, file_notes), body = read_body(content, column or ())
        result = set_portfolio(
            context,
            name,
            entries,
            since=body.since or since,
            limit=_requested_risk_limit(body, limit),
            defaults={"calendar": calendar, "provider": provider},
            file_notes=file_notes,
            store="nothing" if dry_run else "all",
        )
        if not dry_run:
            assess_portfolios(context, Work(), result.portfolio.name)
            for vendor in {fund.provider for fund in result.added if fund.is_fetched}:
                server.wake(f"fetch:{vendor}")
        added = [fund.symbol for fund in result.added]
        detail = _as_stored(context, result)
        return SavedPortfolio(
            **dict(detail), added=added, notes=result.notes, changes=result.changes
        )

    return await run_in_threadpool(save)


@router.delete(_PORTFOLIO_PATH, status_code=204)
def delete_portfolio(context: Ctx, name: str) -> None:
    """Delete a portfolio with its history, signals and alerts. Its instruments stay watched."""
    with context.database.write() as connection:
        remove_portfolio(connection, name)


@router.post("/what-if", openapi_extra=DOCUMENTED)
async def try_holdings(
    request: Request,
    context: Ctx,
    allow_unwatched: Annotated[
        bool,
        Query(
            description="Leave out and name any symbols that are not watched, instead of refusing "
            "the request."
        ),
    ] = False,
    on: Annotated[
        str | None,
        Query(description="Treat the holdings as a trade on top of the portfolio with this name."),
    ] = None,
    column: Columns = None,
) -> WhatIf:
    """Work out the risk of trial holdings, or of a trade on a portfolio, at the last close.

    Nothing is stored, so a read-only key is enough.
    """
    content = await request.body()

    def assess() -> WhatIf:
        entries, file_notes = read_body(content, column or ())[0]
        return what_if(context, entries, file_notes, on=on, allow_unwatched=allow_unwatched)

    return await run_in_threadpool(assess)


def _requested_risk_limit(body: HoldingsBody, query_limit: float | None) -> RiskLimitEdit:
    """Return the risk limit that a request asks for: an amount, None to remove it, or "unchanged".

    A limit in the body wins over `query_limit`. A `query_limit` of 0 removes the risk limit.
    """
    if "limit" in body.model_fields_set:
        return body.limit
    if query_limit is None:
        return "unchanged"
    return query_limit or None


def _as_stored(context: Context, result: HoldingsSet) -> PortfolioDetail:
    """Return the detail of a portfolio that was just set, as the database now has it.

    After a dry run of a new portfolio nothing is stored, so an empty placeholder is returned.
    """
    with context.database.read() as connection:
        if stored := find_portfolio(connection, result.portfolio.name):
            return portfolio_detail(connection, stored, context.clock())
    return PortfolioDetail(
        name=result.portfolio.name,
        calendar=result.portfolio.calendar,
        signal=None,
        error=None,
        limit=None,
        since=result.since,
        stated=[],
        holdings=[],
        worst_days=[],
        pending=True,
    )
