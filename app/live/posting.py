"""Accepts live quotes that a user posts to the API from their own source of market data."""

from collections import defaultdict
from collections.abc import Sequence

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from app.core.errors import Conflict
from app.live.quotes import Quote
from app.live.trading_day import TradingDay
from app.live.watching import Watch
from app.markets.instruments import get_instruments


class PostedQuote(BaseModel):
    """One quote from your own market data: the price and time of a fund's latest trade."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    symbol: str = Field(max_length=64, examples=["SPY"])
    time: AwareDatetime = Field(
        description="The time of the trade.", examples=["2025-04-04T14:42:00Z"]
    )
    price: float = Field(examples=[521.4])
    open: float | None = Field(
        None, description="The day's opening price. By default, the first price that we see."
    )
    high: float | None = Field(None, description="The day's highest price so far.")
    low: float | None = Field(None, description="The day's lowest price so far.")


class IgnoredQuote(BaseModel):
    """A posted quote that was not used, with the reason."""

    position: int = Field(description="In the list that was sent, from 0.")
    symbol: str
    reason: str


class QuoteReceipt(BaseModel):
    """The reply to posted quotes: how many were used, and which were ignored."""

    accepted: int
    ignored: list[IgnoredQuote] = Field(
        description="The quotes that were not used. The others in the request still count."
    )


def post_quotes(watch: Watch, posted: Sequence[PostedQuote]) -> QuoteReceipt:
    """Record posted quotes in time order, raise any warnings due, and report which were ignored."""
    context = watch.context
    if not context.settings.live:
        raise Conflict("This server takes no quotes. Start it with `rangewatch serve --live`.")
    with context.database.read() as connection:
        funds = {fund.symbol: fund for fund in get_instruments(connection) if not fund.retired}
    reasons: dict[int, str | None] = {}
    by_calendar = defaultdict(list)
    for position, quote in sorted(enumerate(posted), key=lambda pair: pair[1].time):
        if fund := funds.get(quote.symbol.strip().upper()):
            by_calendar[fund.calendar].append((position, fund.id, quote))
        else:
            reasons[position] = "It is not watched. `rangewatch add` adds it."
    for name, quotes in by_calendar.items():
        day = TradingDay.next_to_close(context.calendars.get(name), context.clock())
        if not day.is_trading(context.clock()):
            reasons |= {position: f"{name} is not trading now." for position, _, _ in quotes}
            continue
        with watch.updating(day) as update:
            for position, key, quote in quotes:
                figures = Quote(quote.time, quote.price, quote.open, quote.high, quote.low)
                reasons[position] = update.take_quote(key, figures)
            update.finish()
    ignored = [
        IgnoredQuote(position=position, symbol=posted[position].symbol, reason=reason)
        for position, reason in sorted(reasons.items())
        if reason
    ]
    return QuoteReceipt(accepted=len(posted) - len(ignored), ignored=ignored)
