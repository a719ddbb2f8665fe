"""Checks that a provider's live quotes work from the user's host."""

from app.context import Context
from app.core.text import counted
from app.fetching.providers.base import Gate, ProviderError
from app.live.quotes import why_unusable
from app.live.trading_day import TradingDay
from app.live.vendors.base import Listing
from app.live.vendors.registry import QUOTED_PROVIDERS, open_source


def check_quote(context: Context, provider: str, listing: Listing) -> str:
    """Request one quote, and return a sentence with its price and age, or with what went wrong."""
    if provider not in QUOTED_PROVIDERS:
        return f"{provider} has no quotes. For warnings, send your own to POST /api/v1/quotes."
    try:
        with open_source(context, provider) as source:
            quote = source.quotes([listing], Gate()).get(listing.symbol)
    except ProviderError as error:
        return f"Its quotes, which only `--live` needs, do not work. {error}"
    now = context.clock()
    day = TradingDay.next_to_close(listing.calendar, now)
    shut = "The market is not trading now, so try again when it is to see the quotes' delay."
    if quote is None:
        return f"No quote came for {listing.symbol}. {'' if day.is_trading(now) else shut}".strip()
    seconds = max(int((now - quote.time).total_seconds()), 0)
    age = counted(seconds, "second") if seconds < 120 else counted(seconds // 60, "minute")
    date = quote.time.astimezone(listing.calendar.zone).date()
    time = listing.calendar.local_time(quote.time)
    fault = why_unusable(quote, day, now) if day.is_trading(now) else shut
    return f"Its quote is {quote.price:g}, from {date} at {time}: {age} old. {fault or ''}".strip()
