"""Fetches mainland Chinese bars from Tencent and Sina.

Both services are unofficial and need no key. They give only their latest bars, and stamp each bar
with its end.
"""

import datetime as dt
import json
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from app.core.settings import Settings
from app.fetching.providers.base import (
    Abilities,
    Denied,
    ProviderError,
    ProviderReply,
    Request,
    clean_vendor_bars,
)
from app.fetching.providers.http import VendorClient
from app.fetching.providers.sina_actions import SinaActions
from app.markets.calendar import Calendar
from app.markets.symbols import chinese_listing

SHANGHAI = ZoneInfo("Asia/Shanghai")
_BARS_A_DAY = 48
SHARES_PER_LOT = 100
_IN_FOREIGN_CURRENCY = ("sh900", "sz20")  # B shares


class _LatestBarsProvider(ABC):
    """The base of providers that always send their latest `most_bars` bars, whatever is asked."""

    source: str
    most_bars: int
    abilities = Abilities(requests_per_minute=120, reports_actions=True)

    def __init__(self, settings: Settings, client: VendorClient) -> None:
        self._settings, self._client = settings, client
        self._actions = SinaActions(settings, client)

    def earliest(self, calendar: Calendar, now: dt.datetime) -> int:
        return max(0, calendar.last_closed(now) - self.most_bars // _BARS_A_DAY + 1)

    def fetch(self, request: Request) -> ProviderReply:
        reply = ProviderReply([])
        if not request.actions_only:
            reply = self._cleaned_reply(self._records(request), request.calendar)
            if not _code(request).startswith(_IN_FOREIGN_CURRENCY):
                reply = replace(reply, currency="CNY")
        if request.actions_only or (request.actions_from and any(map(len, reply.batches))):
            return self._actions.added_to(reply, _code(request))
        return reply

    @abstractmethod
    def _records(self, request: Request) -> list[list[Any]]:
        """Fetch the latest bars, each as [end in epoch seconds, open, high, low, close, volume]."""

    def _cleaned_reply(self, records: list[list[Any]], calendar: Calendar) -> ProviderReply:
        """Clean a vendor's raw bars, and return them as a reply.

        The vendor sends at most `most_bars` bars. If that cuts off the start of the oldest day, the
        whole day is dropped.
        """
        if len(records) >= self.most_bars:
            # The cap cuts into the oldest day, which would pass for a day with missing bars.
            oldest = min(record[0] for record in records)
            day, slot = calendar.locate(np.array([int(oldest) - 1]))
            if slot[0] != 0:
                records = [record for record in records if record[0] > calendar.closes[day[0]]]
        return clean_vendor_bars(self.source.capitalize(), records, calendar, "end")


class Tencent(_LatestBarsProvider):
    """The provider of mainland Chinese bars from Tencent, which has the last six trading days."""

    source = "tencent"
    most_bars = 320

    def _records(self, request: Request) -> list[list[Any]]:
        code = _code(request)

        def parse(status: int, body: str) -> list[list[Any]]:
            reply = self._client.json(status, body) if body.strip() or status != 200 else None
            if reply and reply["code"] != 0:
                raise ProviderError(f"Tencent refused {code} (code {int(reply['code'])}).")
            rows = ((reply or {}).get("data") or {}).get(code, {}).get("m5") or []
            return [
                [_epoch(end, "%Y%m%d%H%M"), first, high, low, last, float(lots) * SHARES_PER_LOT]
                for end, first, last, high, low, lots, *_ in rows
            ]

        return self._client.get(
            f"{self._settings.tencent_url.rstrip('/')}/appstock/app/kline/mkline",
            parse,
            {"param": f"{code},m5,,{self.most_bars}"},
            {"Referer": "https://gu.qq.com/"},
            request.gate,
        )


class Sina(_LatestBarsProvider):
    """The provider of mainland Chinese bars from Sina, which has the last 41 trading days."""

    source = "sina"
    most_bars = 1970

    def _records(self, request: Request) -> list[list[Any]]:
        def parse(status: int, body: str) -> list[list[Any]]:
            if status != 200:
                raise Denied(f"Sina answered HTTP {status}. Its bans last up to an hour.")
            rows = json.loads(body[body.index("=(") + 2 : body.rindex(")")]) or []
            return [
                [_epoch(row["day"], "%Y-%m-%d %H:%M:%S")]
                + [row[name] for name in ("open", "high", "low", "close", "volume")]
                for row in rows
            ]

        return self._client.get(
            f"{self._settings.sina_url.rstrip('/')}"
            "/cn/api/jsonp_v2.php/=/CN_MarketDataService.getKLineData",
            parse,
            {
                "symbol": _code(request),
                "scale": "5",
                "ma": "no",
                "datalen": str(self.most_bars),
            },
            gate=request.gate,
        )


def _code(request: Request) -> str:
    """Return the requested symbol as Tencent and Sina spell it, such as "sh510050"."""
    listing = chinese_listing(request.symbol, request.calendar.name)
    if listing is None:
        raise ProviderError(f"{request.symbol} is not a six-digit Chinese symbol on XSHG.")
    return "".join(listing)


@lru_cache(maxsize=4096)  # every symbol of a close has the same stamps
def _epoch(stamp: str, layout: str) -> float:
    return dt.datetime.strptime(stamp, layout).replace(tzinfo=SHANGHAI).timestamp()
