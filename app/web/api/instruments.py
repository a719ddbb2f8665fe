import datetime as dt
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, ConfigDict, Field

from app.backtest.accounting import Accounting
from app.backtest.cross_market import CrossMarket, cross_market
from app.backtest.report import LARGEST_COST_BPS, Backtest
from app.backtest.stored import stored_backtest
from app.core.paging import Page
from app.markets import changes
from app.markets import instruments as store
from app.markets.instruments import InstrumentSummary, ProviderName
from app.portfolios.currencies import enter_currency
from app.portfolios.entering.removing import stop_watching
from app.scans.detail import DayDetail, day_detail
from app.watchlists.adding import Additions, add_all
from app.watchlists.reading import read_list
from app.web.api.common import ALSO_CSV, From, Listed, To, respond
from app.web.state import Ctx, Server

router = APIRouter(tags=["instruments"])
CostBps = Annotated[float, Query(ge=0, le=LARGEST_COST_BPS, description="Per sale and repurchase.")]
_WATCHLIST_BODY = {
    "required": True,
    "content": {
        "application/json": {
            "schema": {"type": "array", "items": {}, "examples": [["SPY", "QQQ"]]}
        },
        "application/octet-stream": {"schema": {"type": "string", "format": "binary"}},
    },
}


class _Choices(BaseModel):
    model_config = ConfigDict(extra="forbid")

    provider: ProviderName | None = Field(None, examples=["folder"])
    fallback_provider: ProviderName | None = Field(None, examples=["none"])
    parameters: dict[str, int | float | str | None] = Field(
        {}, description="Only those to change: see Parameters.", examples=[{"window": 120}]
    )
    name: str | None = Field(None, examples=["S&P 500"])
    tags: list[str] = Field([], description="All that it is to have.", examples=[["us"]])
    currency: str | None = Field(None, description="Of its prices. GBp is pence.", examples=["USD"])


class NewInstrument(_Choices):
    """The calendar and the provider are picked from the symbol unless given."""

    symbol: str = Field(examples=["SPY"])
    calendar: str | None = Field(None, examples=["XNYS"])


class InstrumentChange(_Choices):
    muted_until: dt.date | None = Field(None, description="Null unmutes.")
    retired: bool | None = None


@router.get("/instruments", response_model=Page[InstrumentSummary], responses=ALSO_CSV)
def instruments(listing: Listed) -> Response:
    """By symbol. Dates select those with bars in the span."""
    return listing.respond(InstrumentSummary, store.list_instruments, default_limit=1000)


@router.post("/instruments", status_code=201)
def add_instrument(server: Server, new: NewInstrument) -> InstrumentSummary:
    """The scheduler then backfills it."""
    with server.context.database.write() as connection:
        added = store.add_instrument(connection, server.context.clock(), **dict(new))
    if added.provider != "none":
        server.wake(f"fetch:{added.provider}")
    return InstrumentSummary.model_validate(added)


@router.post("/watchlist", openapi_extra={"requestBody": _WATCHLIST_BODY})
async def add_watchlist(
    request: Request,
    server: Server,
    calendar: str | None = None,
    provider: ProviderName | None = None,
    tag: Annotated[list[str] | None, Query(description="Given to each one added.")] = None,
) -> Additions:
    """Adds many. The body is JSON, or any file that `rangewatch add --from` reads."""
    content = await request.body()

    def add() -> Additions:
        defaults = {"calendar": calendar, "provider": provider, "tags": tag or ()}
        entries, left_out = read_list(content)
        return add_all(server.context, entries, defaults).model_copy(update={"left_out": left_out})

    additions = await run_in_threadpool(add)
    for name in {one.provider for one in additions.added} - {"none"}:
        server.wake(f"fetch:{name}")
    return additions


@router.get("/instruments/{symbol}", response_model=InstrumentSummary)
def instrument(request: Request, context: Ctx, symbol: str) -> Response:
    with context.database.read() as connection:
        return respond(
            request, InstrumentSummary.model_validate(store.get_instrument(connection, symbol))
        )


@router.patch("/instruments/{symbol}")
def change_instrument(server: Server, symbol: str, change: InstrumentChange) -> InstrumentSummary:
    """Changed parameters give the affected days new verdict revisions."""
    with server.context.database.write() as connection:
        if "currency" in change.model_fields_set:
            enter_currency(connection, symbol, change.currency)
        changed = changes.change_instrument(
            connection, server.context.clock(), symbol, change.model_dump(exclude_unset=True)
        )
    server.wake("scan")
    return InstrumentSummary.model_validate(changed)


@router.delete("/instruments/{symbol}", status_code=204)
def remove_instrument(context: Ctx, symbol: str) -> None:
    """Deletes its bars, verdicts and alerts too. To keep them, retire it. Refused if held."""
    with context.database.write() as connection:
        stop_watching(connection, symbol)


@router.get("/instruments/{symbol}/days/{date}", response_model=DayDetail)
def day(request: Request, server: Server, symbol: str, date: dt.date) -> Response:
    """The day's curve, the normal band, the verdict with its explanation, and all revisions."""

    def read() -> DayDetail:
        with server.context.database.read() as connection:
            found = store.get_instrument(connection, symbol)
            return day_detail(connection, found, server.context.calendars.get(found.calendar), date)

    return respond(request, server.turns.take((symbol, date), read))


@router.get("/instruments/{symbol}/backtest", response_model=Backtest)
def instrument_backtest(
    request: Request,
    context: Ctx,
    symbol: str,
    accounting: Accounting = "paper",
    cost_bps: CostBps = 0,
    first: From = None,
    last: To = None,
) -> Response:
    """The risk forecast's record, and the exit rule against staying invested."""
    with context.database.read() as connection:
        found = store.get_instrument(connection, symbol)
        report = stored_backtest(connection, context, found, accounting, cost_bps, first, last)
    return respond(request, report)


@router.get("/market/counts", response_model=CrossMarket)
def market_counts(
    request: Request, context: Ctx, symbol: Annotated[list[str] | None, Query()] = None
) -> Response:
    """On how many shared dates 0, 1, 2... of the instruments had a downside alert."""
    with context.database.read() as connection:
        return respond(request, cross_market(connection, symbol or ()))
