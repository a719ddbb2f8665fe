"""Defines the API routes for warnings during trading: today's moves, and posted quotes."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Body, Response

from app.core.paging import LARGEST_PAGE, Page
from app.live.posting import PostedQuote, QuoteReceipt, post_quotes
from app.live.today import TodayRow, today_page
from app.web.api.common import ALSO_CSV, Listed
from app.web.state import Ctx, Server

router = APIRouter(tags=["during trading"])


@router.get("/today", response_model=Page[TodayRow], responses=ALSO_CSV)
def today(context: Ctx, listing: Listed) -> Response:
    """List today's move so far for each instrument and portfolio whose market is open.

    Each move is given beside its loss limit, which is the fall that raises a warning. Portfolios
    come before instruments, and within each group the most serious status comes first.
    """
    read = partial(today_page, context=context)
    return listing.respond(TodayRow, read, default_limit=LARGEST_PAGE)


@router.post("/quotes")
def quotes(server: Server, posted: Annotated[list[PostedQuote], Body()]) -> QuoteReceipt:
    """Send live quotes from your own source of market data, to be checked for large falls.

    The server must run with `--live`. Quotes are never stored as price bars.
    """
    receipt = post_quotes(server.watch, posted)
    server.wake("deliver")
    return receipt
