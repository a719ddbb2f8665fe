"""The providers for one round of fetching."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager

import httpx

from app import __version__
from app.bars.providers.alpaca import Alpaca
from app.bars.providers.base import Provider
from app.bars.providers.china import Sina, Tencent
from app.bars.providers.folder import Folder
from app.bars.providers.http import VendorClient
from app.bars.providers.simulated import Simulated
from app.bars.providers.yahoo import History, Yahoo, yfinance_history
from app.core.settings import Settings


@contextmanager
def open_providers(
    settings: Settings, watched: Collection[str], yahoo_history: History = yfinance_history
) -> Iterator[dict[str, Provider]]:
    with httpx.Client(headers={"User-Agent": f"rangewatch/{__version__}"}) as client:
        yield {
            "folder": Folder(settings.folder, watched),
            "simulated": Simulated(settings.simulated_seed),
            "yahoo": Yahoo(settings, yahoo_history),
            "alpaca": Alpaca(settings, VendorClient("Alpaca", settings, client)),
            "tencent": Tencent(settings, VendorClient("Tencent", settings, client)),
            "sina": Sina(settings, VendorClient("Sina", settings, client)),
        }
