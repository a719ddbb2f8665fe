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
    """A row for each instrument and portfolio whose market is open, the gravest first."""
    read = partial(today_page, context=context)
    return listing.respond(TodayRow, read, default_limit=LARGEST_PAGE)


@router.post("/quotes")
def quotes(server: Server, posted: Annotated[list[PostedQuote], Body()]) -> QuoteReceipt:
    """Take quotes from your own feed. It needs `serve --live`, and stores no bar."""
    receipt = post_quotes(server.watch, posted)
    server.wake("deliver")
    return receipt
