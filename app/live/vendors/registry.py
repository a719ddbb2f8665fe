"""Opens the source of live quotes for a provider's name."""

from collections.abc import Iterator
from contextlib import contextmanager

from app.context import Context
from app.core.http import http_client
from app.core.settings import Settings
from app.fetching.providers.http import VendorClient
from app.fetching.providers.simulated import Simulated
from app.live.vendors.alpaca import AlpacaQuotes
from app.live.vendors.base import QuoteSource
from app.live.vendors.china import ENCODING, SinaQuotes, TencentQuotes
from app.live.vendors.simulated import SimulatedQuotes
from app.live.vendors.yahoo import YahooQuotes

QUOTED_PROVIDERS = ("alpaca", "yahoo", "tencent", "sina", "simulated")


def trying_once(settings: Settings) -> Settings:
    """Return the settings with retries turned off, since during trading the next poll retries."""
    return settings.model_copy(update={"provider_attempts": 1})


@contextmanager
def open_source(context: Context, provider: str) -> Iterator[QuoteSource]:
    """Yield the provider's source of quotes, and close its HTTP client afterwards."""
    settings = trying_once(context.settings)
    with http_client() as http:
        encoding = ENCODING if provider in ("tencent", "sina") else "utf-8"
        client = VendorClient(
            provider.capitalize(), settings, http, asks_for="quotes", encoding=encoding
        )
        market = Simulated(settings.simulated_seed, settings.simulated_scene_at)
        sources: dict[str, QuoteSource] = {
            "alpaca": AlpacaQuotes(settings, client),
            "yahoo": YahooQuotes(settings),
            "tencent": TencentQuotes(settings, client),
            "sina": SinaQuotes(settings, client),
            "simulated": SimulatedQuotes(market, context.clock),
        }
        yield sources[provider]
