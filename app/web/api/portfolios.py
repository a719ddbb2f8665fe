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
from app.portfolios.entering.history import Limit, PortfolioChange, list_changes, undo_change
from app.portfolios.entering.trying import what_if
from app.portfolios.model import PortfolioSignal, WhatIf
from app.portfolios.signals import list_portfolio_signals
from app.portfolios.store import find_portfolio, get_portfolio, portfolio_name, remove_portfolio
from app.web.api.common import ALSO_CSV, AsOf, From, OwnListed, To, respond
from app.web.api.holdings_body import DOCUMENTED, read_body
from app.web.state import Ctx, Server

router = APIRouter(tags=["portfolios"])


Columns = Annotated[
    list[str] | None, Query(description="ROLE=NAME, for a file's columns that are not recognised.")
]
# A name may have a slash in it, so the routes under a name must come before the name's own.
_ONE = "/portfolios/{name:path}"


class SavedPortfolio(PortfolioDetail):
    added: list[str] = Field(description="Symbols that were not watched before.")
    notes: list[str] = Field(description="What was left out of a file, and warnings.")
    changes: list[str] = Field([], description="A sentence for each thing that has changed.")


@router.get("/portfolios", response_model=Page[PortfolioSummary], responses=ALSO_CSV)
def portfolios(context: Ctx, listing: OwnListed) -> Response:
    """By name, each with its latest signal."""
    return listing.respond(PortfolioSummary, partial(list_portfolios, now=context.clock()), 1000)


@router.get(f"{_ONE}/signals", response_model=Page[PortfolioSignal], responses=ALSO_CSV)
def portfolio_signals(context: Ctx, listing: OwnListed, name: str, as_of: AsOf = None) -> Response:
    """One for each close, newest first."""
    with context.database.read() as connection:
        found = get_portfolio(connection, name)
    read = partial(list_portfolio_signals, now=context.clock(), portfolio=found, as_of=as_of)
    return listing.respond(PortfolioSignal, read)


@router.get(f"{_ONE}/backtest", response_model=PortfolioBacktest)
def portfolio_backtest(
    request: Request, context: Ctx, name: str, first: From = None, last: To = None
) -> Response:
    """How often its value at risk was breached."""
    with context.database.read() as connection:
        span = Selection(first=first, last=last)
        return respond(request, required_backtest(connection, name, span))


@router.get(f"{_ONE}/history", response_model=Page[PortfolioChange], responses=ALSO_CSV)
def portfolio_history(context: Ctx, listing: OwnListed, name: str) -> Response:
    """Every change to its holdings and its limit, newest first."""
    with context.database.read() as connection:
        found = get_portfolio(connection, name)
    return listing.respond(PortfolioChange, partial(list_changes, portfolio=found))


@router.post(f"{_ONE}/undo")
def undo(context: Ctx, name: str) -> PortfolioChange:
    """Takes back its last change, and answers with that change."""
    with context.database.write() as connection:
        change = undo_change(connection, name, context.clock())
    assess_portfolios(context, Work(), portfolio_name(name))
    return change


@router.get(_ONE, response_model=PortfolioDetail)
def portfolio(request: Request, context: Ctx, name: str, as_of: AsOf = None) -> Response:
    """Its latest signal, each holding's profit and share of the risk, and the worst stored days."""
    with context.database.read() as connection:
        found = get_portfolio(connection, name)
        return respond(request, portfolio_detail(connection, found, context.clock(), as_of))


@router.put(_ONE, openapi_extra=DOCUMENTED)
async def put_portfolio(
    request: Request,
    server: Server,
    name: str,
    since: Annotated[dt.date | None, Query(description="Default: the last close.")] = None,
    limit: Annotated[float | None, Query(ge=0, description="On var_99. 0 removes it.")] = None,
    calendar: Annotated[str | None, Query(description="For symbols not yet watched.")] = None,
    provider: ProviderName | None = None,
    column: Columns = None,
    dry_run: Annotated[bool, Query(description="Only say what would change.")] = False,
) -> SavedPortfolio:
    """Makes it, or replaces all its holdings. The body is JSON, or a broker's export."""
    content, context = await request.body(), server.context

    def save() -> SavedPortfolio:
        (entries, file_notes), body = read_body(content, column or ())
        new_limit: Limit = "unchanged" if limit is None else limit or None
        done = set_portfolio(
            context,
            name,
            entries,
            since=body.since or since,
            limit=body.limit if "limit" in body.model_fields_set else new_limit,
            defaults={"calendar": calendar, "provider": provider},
            file_notes=file_notes,
            store="nothing" if dry_run else "all",
        )
        if not dry_run:
            assess_portfolios(context, Work(), done.portfolio.name)
            for vendor in {fund.provider for fund in done.added if fund.is_fetched}:
                server.wake(f"fetch:{vendor}")
        added = [fund.symbol for fund in done.added]
        detail = _as_stored(context, done)
        return SavedPortfolio(**dict(detail), added=added, notes=done.notes, changes=done.changes)

    return await run_in_threadpool(save)


@router.delete(_ONE, status_code=204)
def delete_portfolio(context: Ctx, name: str) -> None:
    """Deletes its history, signals and alerts too. Its instruments stay watched."""
    with context.database.write() as connection:
        remove_portfolio(connection, name)


@router.post("/what-if", openapi_extra=DOCUMENTED)
async def try_holdings(
    request: Request,
    context: Ctx,
    allow_unwatched: Annotated[bool, Query(description="Name those, and do not refuse.")] = False,
    on: Annotated[str | None, Query(description="Add them, as a trade, to this portfolio.")] = None,
    column: Columns = None,
) -> WhatIf:
    """The risk of holdings at the last close. It stores nothing, so a read key may ask."""
    content = await request.body()

    def assess() -> WhatIf:
        entries, file_notes = read_body(content, column or ())[0]
        return what_if(context, entries, file_notes, on=on, allow_unwatched=allow_unwatched)

    return await run_in_threadpool(assess)


def _as_stored(context: Context, done: HoldingsSet) -> PortfolioDetail:
    """Return the portfolio as it is stored, which after a dry run may be not at all."""
    with context.database.read() as connection:
        if stored := find_portfolio(connection, done.portfolio.name):
            return portfolio_detail(connection, stored, context.clock())
    return PortfolioDetail(
        name=done.portfolio.name,
        calendar=done.portfolio.calendar,
        signal=None,
        error=None,
        limit=None,
        since=done.since,
        stated=[],
        holdings=[],
        worst_days=[],
        pending=True,
    )
