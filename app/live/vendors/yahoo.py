"""Reads live quotes from Yahoo through yfinance's client, which has Yahoo's cookie and token."""

from collections.abc import Sequence
from typing import Any

from app.core.clock import from_epoch
from app.core.retry_after import seconds_asked
from app.core.settings import Settings
from app.fetching.providers.base import Denied, Gate, RateLimited, Transient, Unreachable
from app.live.quotes import Quote, as_price
from app.live.vendors.base import Listing, readable_quotes
from app.markets.symbols import yahoo_symbol

_URL = "https://query2.finance.yahoo.com/v7/finance/quote"
_RATE_LIMITED = "Yahoo is limiting our rate (HTTP 429)."


class YahooQuotes:
    """The source of live quotes that calls Yahoo's batch quote endpoint."""

    batch_size = 50  # larger batches have drawn a 429

    def __init__(self, settings: Settings) -> None:
        self._timeout = settings.provider_timeout_seconds

    def quotes(self, listings: Sequence[Listing], gate: Gate) -> dict[str, Quote]:
        yahoo_symbols = {
            symbol: yahoo_symbol(symbol, calendar.name) for symbol, calendar in listings
        }
        gate.wait_turn()
        reply = self._request(list(dict.fromkeys(yahoo_symbols.values())))
        if reply.status_code == 429:
            raise RateLimited(_RATE_LIMITED, seconds_asked(reply.headers))
        if reply.status_code != 200:
            failure = Denied if reply.status_code in (401, 403) else Transient
            raise failure(f"Yahoo answered HTTP {reply.status_code}.")
        try:
            entries = {entry["symbol"]: entry for entry in reply.json()["quoteResponse"]["result"]}
        except (ValueError, KeyError, TypeError):
            raise Transient("Yahoo sent an unexpected reply in place of quotes.") from None
        return readable_quotes(yahoo_symbols, entries, _quote)

    def _request(self, symbols: list[str]) -> Any:
        """Send the request, and turn whatever yfinance raises into a provider error."""
        try:
            return yfinance_get(symbols, self._timeout)
        except Exception as error:  # yfinance passes on whatever its HTTP client raises
            if (kind := type(error).__name__) == "YFRateLimitError":
                raise RateLimited(_RATE_LIMITED) from None
            raise Unreachable(f"Yahoo could not be reached, or failed ({kind}).") from None


def yfinance_get(symbols: list[str], timeout: float) -> Any:
    """Request the symbols' quotes from Yahoo, and return the HTTP response.

    This uses yfinance's private client, as yfinance has no public call for many symbols' quotes.
    """
    import yfinance

    client = yfinance.Ticker(symbols[0])._data
    return client.get(_URL, params={"symbols": ",".join(symbols)}, timeout=timeout)


def _quote(entry: dict[str, Any]) -> Quote:
    day = (as_price(entry.get(f"regularMarket{name}")) for name in ("Open", "DayHigh", "DayLow"))
    opening, high, low = day
    time = from_epoch(entry["regularMarketTime"])
    return Quote(time, float(entry["regularMarketPrice"]), opening, high, low)
