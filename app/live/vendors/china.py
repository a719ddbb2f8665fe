"""Reads live quotes from Tencent and Sina.

Both stamp a quote with the time of the reply, and not that of the last trade.
"""

import datetime as dt
import re
from collections.abc import Sequence

from app.core.settings import Settings
from app.fetching.providers.base import Denied, Gate
from app.fetching.providers.china import SHANGHAI, SHARES_PER_LOT
from app.fetching.providers.http import VendorClient
from app.live.quotes import Quote, as_price
from app.live.vendors.base import Listing, SpoiledBatch, readable_quotes
from app.markets.symbols import chinese_listing

ENCODING = "gb18030"  # read as UTF-8, a name's bytes can pass for Tencent's separator


class TencentQuotes:
    """The source of live quotes that calls Tencent, for Chinese listings."""

    batch_size = 60

    def __init__(self, settings: Settings, client: VendorClient) -> None:
        self._host, self._client = (
            settings.host_beside("tencent_url", "https://qt.gtimg.cn"),
            client,
        )

    def quotes(self, listings: Sequence[Listing], gate: Gate) -> dict[str, Quote]:
        codes = _codes(listings)

        def parse(status: int, body: str) -> dict[str, Quote]:
            return readable_quotes(codes, _entries("Tencent", status, body, "v_"), _tencent_quote)

        url = f"{self._host}/q={','.join(codes.values())}"
        return self._client.get(url, parse, {}, {"Referer": "https://gu.qq.com/"}, gate)


class SinaQuotes:
    """The source of live quotes that calls Sina, for Chinese listings."""

    batch_size = 400

    def __init__(self, settings: Settings, client: VendorClient) -> None:
        self._host, self._client = settings.host_beside("sina_url", "https://hq.sinajs.cn"), client

    def quotes(self, listings: Sequence[Listing], gate: Gate) -> dict[str, Quote]:
        codes = _codes(listings)

        def parse(status: int, body: str) -> dict[str, Quote]:
            entries = _entries("Sina", status, body, "hq_str_")
            if "FAILED" in entries.values():
                raise SpoiledBatch("Sina refuses to quote it.")
            return readable_quotes(codes, entries, _sina_quote)

        url = f"{self._host}/list={','.join(codes.values())}"
        return self._client.get(url, parse, {}, {"Referer": "https://finance.sina.com.cn/"}, gate)


def _codes(listings: Sequence[Listing]) -> dict[str, str]:
    """Map our symbols to the vendors' codes, such as "sh510300", omitting non-Chinese listings."""
    return {
        symbol: "".join(listing)
        for symbol, calendar in listings
        if (listing := chinese_listing(symbol, calendar.name))
    }


def _entries(vendor: str, status: int, body: str, prefix: str) -> dict[str, str]:
    """Parse a reply of `<prefix><code>="<text>"` assignments, and return each text by its code."""
    if status != 200:
        raise Denied(f"{vendor} answered HTTP {status}.")
    if not (entries := dict(re.findall(rf'{prefix}(\w+)="([^"]*)"', body))):
        raise ValueError("no quotes")
    return entries


def _tencent_quote(text: str) -> Quote:
    fields = text.split("~")
    return Quote(
        time=dt.datetime.strptime(fields[30], "%Y%m%d%H%M%S").replace(tzinfo=SHANGHAI),
        price=float(fields[3]),
        open=as_price(fields[5]),
        high=as_price(fields[33]),
        low=as_price(fields[34]),
        volume=float(fields[6]) // 1,
        reference_close=as_price(fields[4]),
        is_halted=fields[40:41] in (["S"], ["D"], ["U"]),
    )


def _sina_quote(text: str) -> Quote:
    fields = text.split(",")
    return Quote(
        time=dt.datetime.fromisoformat(f"{fields[30]} {fields[31]}").replace(tzinfo=SHANGHAI),
        price=float(fields[3]),
        open=as_price(fields[1]),
        high=as_price(fields[4]),
        low=as_price(fields[5]),
        volume=float(fields[8]) // SHARES_PER_LOT,
        reference_close=as_price(fields[2]),
        is_halted=fields[32:33] == ["03"],
    )
