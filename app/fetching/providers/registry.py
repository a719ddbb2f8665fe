"""Creates the providers for a round of fetching, and looks up their rate limits."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager

from app.core.clock import Clock, system_clock
from app.core.http import http_client
from app.core.settings import Settings
from app.fetching.providers.alpaca import Alpaca
from app.fetching.providers.base import Provider
from app.fetching.providers.china import Sina, Tencent
from app.fetching.providers.folder import Folder
from app.fetching.providers.http import VendorClient
from app.fetching.providers.simulated import Simulated
from app.fetching.providers.yahoo import History, Yahoo, yfinance_history


@contextmanager
def open_providers(
    settings: Settings,
    watched: Collection[str],
    yahoo_history: History = yfinance_history,
    clock: Clock = system_clock,
) -> Iterator[dict[str, Provider]]:
    """Yield every provider by name, and close their shared HTTP client afterwards.

    `watched` is the symbols that the drop folder should recognize in the names of files.
    """
    with http_client() as client:
        yield {
            "folder": Folder(settings.folder, watched),
            "simulated": Simulated(settings.simulated_seed, settings.simulated_scene_at),
            "yahoo": Yahoo(settings, yahoo_history, clock),
            "alpaca": Alpaca(settings, VendorClient("Alpaca", settings, client)),
            "tencent": Tencent(settings, VendorClient("Tencent", settings, client)),
            "sina": Sina(settings, VendorClient("Sina", settings, client)),
        }


def requests_per_minute(settings: Settings, provider: str) -> int | None:
    """Return a provider's rate limit, from the settings or its default, or None if it has none."""
    abilities = {kind.source: kind.abilities for kind in (Alpaca, Yahoo, Tencent, Sina)}
    usual = abilities[provider].requests_per_minute if provider in abilities else None
    return settings.provider_requests_per_minute.get(provider, usual)
