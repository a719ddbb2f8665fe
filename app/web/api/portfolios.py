import datetime as dt
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import Field

from app.backtest.portfolios import PortfolioBacktest, required_backtest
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
from app.portfolios.entering.editing import Limit, remove_portfolio, set_portfolio
from app.portfolios.entering.trying import what_if
from app.portfolios.model import PortfolioSignal, WhatIf
from app.portfolios.signals import list_portfolio_signals
from app.portfolios.store import get_portfolio
from app.web.api.common import ALSO_CSV, AsOf, From, OwnListed, To, respond
from app.web.api.holdings_body import DOCUMENTED, read_body
from app.web.state import Ctx, Server

router = APIRouter(tags=["portfolios"])


class SavedPortfolio(PortfolioDetail):
    added: list[str] = Field(description="Symbols that were not watched before.")
    notes: list[str] = Field(description="What was left out of a file, and warnings.")


@router.get("/portfolios", response_model=Page[PortfolioSummary], responses=ALSO_CSV)
def portfolios(context: Ctx, listing: OwnListed) -> Response:
    """By name, each with its latest signal."""
    return listing.respond(PortfolioSummary, partial(list_portfolios, now=context.clock()), 1000)


@router.get("/portfolios/{name}", response_model=PortfolioDetail)
def portfolio(request: Request, context: Ctx, name: str, as_of: AsOf = None) -> Response:
    """Its latest signal, each holding's share of the risk, and the five worst stored days."""
    with context.database.read() as connection:
        found = get_portfolio(connection, name)
        return respond(request, portfolio_detail(connection, found, context.clock(), as_of))


@router.put("/portfolios/{name}", openapi_extra=DOCUMENTED)
async def put_portfolio(
    request: Request,
    server: Server,
    name: str,
    since: Annotated[dt.date | None, Query(description="Default: the last close.")] = None,
    limit: Annotated[float | None, Query(ge=0, description="On var_99. 0 removes it.")] = None,
    calendar: Annotated[str | None, Query(description="For symbols not yet watched.")] = None,
    provider: ProviderName | None = None,
) -> SavedPortfolio:
    """Makes it, or replaces all its holdings. The body is JSON, or a broker's export."""
    content, context = await request.body(), server.context

    def save() -> SavedPortfolio:
        (entries, left_out), body = read_body(content)
        new_limit: Limit = "unchanged" if limit is None else limit or None
        done = set_portfolio(
            context,
            name,
            entries,
            since=body.since or since,
            limit=body.limit if "limit" in body.model_fields_set else new_limit,
            defaults={"calendar": calendar, "provider": provider},
        )
        assess_portfolios(context, Work(), done.portfolio.name)
        for vendor in {one.provider for one in done.added if one.is_fetched}:
            server.wake(f"fetch:{vendor}")
        with context.database.read() as connection:
            detail = portfolio_detail(connection, get_portfolio(connection, name), context.clock())
        notes = list(filter(None, [left_out, *done.notes]))
        return SavedPortfolio(**dict(detail), added=[one.symbol for one in done.added], notes=notes)

    return await run_in_threadpool(save)


@router.delete("/portfolios/{name}", status_code=204)
def delete_portfolio(context: Ctx, name: str) -> None:
    """Deletes its signals and alerts too. Its instruments stay watched."""
    with context.database.write() as connection:
        remove_portfolio(connection, name)


@router.get("/portfolios/{name}/signals", response_model=Page[PortfolioSignal], responses=ALSO_CSV)
def portfolio_signals(context: Ctx, listing: OwnListed, name: str, as_of: AsOf = None) -> Response:
    """One for each close, newest first."""
    with context.database.read() as connection:
        found = get_portfolio(connection, name)
    read = partial(list_portfolio_signals, now=context.clock(), portfolio=found, as_of=as_of)
    return listing.respond(PortfolioSignal, read)


@router.get("/portfolios/{name}/backtest", response_model=PortfolioBacktest)
def portfolio_backtest(
    request: Request, context: Ctx, name: str, first: From = None, last: To = None
) -> Response:
    """How often its value at risk was breached."""
    with context.database.read() as connection:
        span = Selection(first=first, last=last)
        return respond(request, required_backtest(connection, name, span))


@router.post("/what-if", openapi_extra=DOCUMENTED)
async def try_holdings(
    request: Request,
    context: Ctx,
    allow_unwatched: Annotated[bool, Query(description="Name those, and do not refuse.")] = False,
) -> WhatIf:
    """The risk of holdings at the last close. It stores nothing, so a read key may ask."""
    content = await request.body()
    return await run_in_threadpool(
        lambda: what_if(context, *read_body(content)[0], allow_unwatched=allow_unwatched)
    )
