"""Defines the API routes that manage instruments, and show their days and backtests."""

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
CostBps = Annotated[
    float,
    Query(
        ge=0,
        le=LARGEST_COST_BPS,
        description="The cost of each sale and each repurchase, in basis points.",
    ),
]
_WATCHLIST_BODY = {
    "required": True,
    "content": {
        "application/json": {
            "schema": {"type": "array", "items": {}, "examples": [["SPY", "QQQ"]]}
        },
        "application/octet-stream": {"schema": {"type": "string", "format": "binary"}},
    },
}


class _InstrumentSettings(BaseModel):
    """The settings that can be given both when adding an instrument and when changing it."""

    model_config = ConfigDict(extra="forbid")

    provider: ProviderName | None = Field(None, examples=["folder"])
    fallback_provider: ProviderName | None = Field(None, examples=["none"])
    parameters: dict[str, int | float | str | None] = Field(
        {},
        description="The detector parameters to change. The Parameters schema lists them.",
        examples=[{"window": 120}],
    )
    name: str | None = Field(None, examples=["S&P 500"])
    tags: list[str] = Field(
        [],
        description="The instrument's full list of tags, which replaces any earlier one.",
        examples=[["us"]],
    )
    currency: str | None = Field(
        None, description="The currency of the instrument's prices. GBp is pence.", examples=["USD"]
    )


class NewInstrument(_InstrumentSettings):
    """An instrument to start watching.

    The calendar and the provider are picked from the symbol unless they are given.
    """

    symbol: str = Field(examples=["SPY"])
    calendar: str | None = Field(None, examples=["XNYS"])


class InstrumentChange(_InstrumentSettings):
    """Changes to an instrument's settings. Fields that are left out stay as they are."""

    muted_until: dt.date | None = Field(
        None, description="No notifications are sent for days up to this date. Null unmutes."
    )
    retired: bool | None = None


@router.get("/instruments", response_model=Page[InstrumentSummary], responses=ALSO_CSV)
def instruments(listing: Listed) -> Response:
    """List the instruments in order of symbol.

    `from` and `to` select the instruments whose stored bars overlap those dates.
    """
    return listing.respond(InstrumentSummary, store.list_instruments, default_limit=1000)


@router.post("/instruments", status_code=201)
def add_instrument(server: Server, new: NewInstrument) -> InstrumentSummary:
    """Start watching an instrument. Its past bars are then downloaded in the background."""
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
    tag: Annotated[
        list[str] | None, Query(description="A tag to give to each instrument that is added.")
    ] = None,
) -> Additions:
    """Start watching many instruments at once.

    The body is a JSON list, or any file that `rangewatch add --from` reads.
    """
    content = await request.body()

    def add() -> Additions:
        defaults = {"calendar": calendar, "provider": provider, "tags": tag or ()}
        entries, left_out = read_list(content)
        return add_all(server.context, entries, defaults).model_copy(update={"left_out": left_out})

    additions = await run_in_threadpool(add)
    for name in {fund.provider for fund in additions.added} - {"none"}:
        server.wake(f"fetch:{name}")
    return additions


@router.get("/instruments/{symbol}", response_model=InstrumentSummary)
def instrument(request: Request, context: Ctx, symbol: str) -> Response:
    """Get an instrument's settings, and the first and last day of its stored bars."""
    with context.database.read() as connection:
        return respond(
            request, InstrumentSummary.model_validate(store.get_instrument(connection, symbol))
        )


@router.patch("/instruments/{symbol}")
def change_instrument(server: Server, symbol: str, change: InstrumentChange) -> InstrumentSummary:
    """Change an instrument's settings.

    If its detector parameters change, the next scan recomputes the verdicts of the days affected.
    """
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
    """Delete an instrument with its bars, verdicts and alerts.

    The request is refused while a portfolio holds the instrument. To stop watching it but keep its
    history, set `retired` instead.
    """
    with context.database.write() as connection:
        stop_watching(connection, symbol)


@router.get("/instruments/{symbol}/days/{date}", response_model=DayDetail)
def day(request: Request, server: Server, symbol: str, date: dt.date) -> Response:
    """Get one trading day of an instrument in detail.

    The reply has the day's price path, the band in which normal days move, the verdict with its
    explanation, and every revision of the verdict.
    """

    def read() -> DayDetail:
        with server.context.database.read() as connection:
            fund = store.get_instrument(connection, symbol)
            return day_detail(connection, fund, server.context.calendars.get(fund.calendar), date)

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
    """Test an instrument's past risk forecasts, warnings and alerts against what followed.

    The report also compares staying invested with selling for one day after each downside alert.
    `accounting=paper` counts open-to-close returns only, and `holder` counts overnight moves too.
    """
    with context.database.read() as connection:
        fund = store.get_instrument(connection, symbol)
        report = stored_backtest(connection, context, fund, accounting, cost_bps, first, last)
    return respond(request, report)


@router.get("/market/counts", response_model=CrossMarket)
def market_counts(
    request: Request, context: Ctx, symbol: Annotated[list[str] | None, Query()] = None
) -> Response:
    """Count the dates on which 0, 1, 2... of the instruments had a downside alert.

    A downside alert marks an abnormal day on which the price fell. Only dates on which every one of
    the instruments was evaluated count.
    """
    with context.database.read() as connection:
        return respond(request, cross_market(connection, symbol or ()))
