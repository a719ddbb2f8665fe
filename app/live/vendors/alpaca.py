"""Reads live quotes from Alpaca's snapshots endpoint."""

import datetime as dt
from collections.abc import Sequence
from typing import Any

from app.core.settings import Settings
from app.fetching.providers.alpaca import key_headers, symbols_called_invalid
from app.fetching.providers.base import Denied, Gate
from app.fetching.providers.http import VendorClient
from app.live.quotes import Quote, as_price
from app.live.vendors.base import Listing, SpoiledBatch, readable_quotes
from app.markets.symbols import alpaca_symbol

_ONE_DAY = dt.timedelta(days=1)


class AlpacaQuotes:
    """The source of live quotes that calls Alpaca's snapshots endpoint."""

    batch_size = 200

    def __init__(self, settings: Settings, client: VendorClient) -> None:
        self._settings, self._client = settings, client

    def quotes(self, listings: Sequence[Listing], gate: Gate) -> dict[str, Quote]:
        alpaca_symbols = {listing.symbol: alpaca_symbol(listing.symbol) for listing in listings}
        feed = self._settings.alpaca_quote_feed

        def parse(status: int, body: str) -> dict[str, Quote]:
            if status in (401, 403):
                raise Denied(
                    f"Alpaca refused its {feed} quotes (HTTP {status}). Check both key settings, "
                    "and RANGEWATCH_ALPACA_QUOTE_FEED."
                )
            if status in (400, 422):
                invalid = symbols_called_invalid(body)
                named = [
                    symbol
                    for symbol, alpaca_name in alpaca_symbols.items()
                    if alpaca_name in invalid
                ]
                raise SpoiledBatch(f"Alpaca refuses to quote it (HTTP {status}).", named)
            return readable_quotes(alpaca_symbols, dict(self._client.json(status, body)), _quote)

        return self._client.get(
            f"{self._settings.alpaca_url.rstrip('/')}/v2/stocks/snapshots",
            parse,
            {"symbols": ",".join(dict.fromkeys(alpaca_symbols.values())), "feed": feed},
            key_headers(self._settings),
            gate,
        )


def _quote(snapshot: dict[str, Any]) -> Quote:
    """Return a snapshot's latest trade as a quote, with that day's open, high and low if given."""
    trade, bar = snapshot["latestTrade"], snapshot.get("dailyBar")
    time = dt.datetime.fromisoformat(trade["t"]).astimezone(dt.UTC)
    # A daily bar is stamped at midnight in New York, and is yesterday's until today has one.
    if not bar or not dt.timedelta(0) <= time - dt.datetime.fromisoformat(bar["t"]) < _ONE_DAY:
        return Quote(time, float(trade["p"]))
    opening, high, low = (as_price(bar.get(field)) for field in "ohl")
    return Quote(time, float(trade["p"]), opening, high, low)
