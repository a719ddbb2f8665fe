"""Calls yfinance so that a failure cannot pass for "no bars"."""

from contextlib import suppress
from typing import Any

import pandas as pd

from app.core.retry_after import seconds_asked
from app.fetching.providers.base import ProviderError, Transient


def yfinance_history(symbol: str, **options: Any) -> pd.DataFrame:
    """Return yfinance's price history for a symbol, and raise an error if the request fails.

    The frame's `attrs` also hold `currency` and `dividend_currencies`, as Yahoo stated them.
    """
    import yfinance

    yfinance.config.debug.hide_exceptions = False  # or every failure is an empty frame
    ticker = yfinance.Ticker(symbol)
    # yfinance has no public way to preset the zone or to wrap its client. Its look-up of the zone
    # costs a request, and caches a failure until restart. The frame still gets the reply's zone.
    ticker._tz = "UTC"
    ticker._data = client = _CheckedClient(ticker._data, symbol)
    frame: pd.DataFrame = ticker.history(**options)
    frame.attrs["currency"] = client.currency
    frame.attrs["dividend_currencies"] = client.dividend_currencies
    return frame


class _CheckedClient:
    """A wrapper of yfinance's HTTP client that raises an error when Yahoo's reply is a failure.

    yfinance would report such a reply as missing prices. The wrapper also notes the currencies.
    """

    def __init__(self, client: Any, symbol: str) -> None:
        self._client, self._symbol = client, symbol
        self.currency: str | None = None  # as the last reply stated it
        self.dividend_currencies: dict[int, str] = {}  # by epoch. yfinance drops them

    def __getattr__(self, name: str) -> Any:
        return getattr(self._client, name)

    def get(self, *arguments: Any, **options: Any) -> Any:
        reply = self._client.get(*arguments, **options)
        status = reply.status_code
        if status == 404:
            raise ProviderError(f"Yahoo does not know {self._symbol} (HTTP 404).")
        if status in (400, 422):
            raise ProviderError(f"Yahoo refused the request for {self._symbol} (HTTP {status}).")
        if status != 200:
            raise Transient(f"Yahoo answered HTTP {status}.", seconds_asked(reply.headers))
        try:
            failed = reply.json()["chart"]["error"]
        except (ValueError, KeyError, TypeError):
            failed = True
        if failed:
            raise Transient("Yahoo sent an error in place of bars.")
        with suppress(LookupError, TypeError, AttributeError):
            result = reply.json()["chart"]["result"][0]
            self.currency = result["meta"].get("currency")
            for dividend in result["events"]["dividends"].values():
                if dividend.get("currency"):
                    self.dividend_currencies[dividend["date"]] = dividend["currency"]
        return reply

    cache_get = get
