"""Alpaca's SIP feed, unadjusted."""

import datetime as dt
from typing import Any

from app.bars.providers.base import Delivery, NotYet, ProviderError, Request, vendor_delivery
from app.bars.providers.http import VendorClient
from app.core.clock import from_epoch
from app.core.settings import Settings
from app.markets.calendar import Calendar

_FIRST_DAY = dt.date(2016, 1, 1)
_MOST_PAGES = 2000


class Alpaca:
    source = "alpaca"

    def __init__(self, settings: Settings, client: VendorClient) -> None:
        self._settings, self._client = settings, client

    def earliest(self, calendar: Calendar, now: dt.datetime) -> int:
        return calendar.index_from(_FIRST_DAY)

    def fetch(self, request: Request) -> Delivery:
        key, secret = self._settings.alpaca_key_id, self._settings.alpaca_secret_key
        if key is None or secret is None:
            raise ProviderError(
                "Alpaca needs RANGEWATCH_ALPACA_KEY_ID and RANGEWATCH_ALPACA_SECRET_KEY."
            )
        headers = {
            "APCA-API-KEY-ID": key.get_secret_value(),
            "APCA-API-SECRET-KEY": secret.get_secret_value(),
        }
        calendar = request.calendar
        params = {
            "symbols": request.symbol,
            "timeframe": "5Min",
            "start": from_epoch(calendar.opens[request.first]).isoformat(),
            "end": calendar.close(request.last).isoformat(),
            "limit": "10000",
            "adjustment": "raw",
            "feed": "sip",
            "sort": "asc",
        }
        url = f"{self._settings.alpaca_url.rstrip('/')}/v2/stocks/bars"
        records: list[list[Any]] = []
        tokens: set[str] = set()
        while True:
            page, token = self._client.get(
                url, lambda status, body: self._page(status, body, request.symbol), params, headers
            )
            records += page
            if not token:
                break
            if token in tokens or len(tokens) >= _MOST_PAGES:
                raise ProviderError("Alpaca repeated a page token, or its pages never end.")
            tokens.add(token)
            params["page_token"] = token
        # `end` is inclusive, and the bar that starts at the close is after-hours trading.
        closes = set(calendar.closes[request.first : request.last + 1].tolist())
        regular = [record for record in records if record[0] not in closes]
        return vendor_delivery("Alpaca", regular, calendar, "start")

    def _page(self, status: int, body: str, symbol: str) -> tuple[list[list[Any]], str]:
        if status in (403, 422) and "recent sip" in body.lower():
            raise NotYet("Alpaca does not release these bars yet.")
        if status in (401, 403):
            raise ProviderError(f"Alpaca refused the key (HTTP {status}). Check both key settings.")
        reply = self._client.json(status, body)
        records = [
            [_epoch(bar["t"]), bar["o"], bar["h"], bar["l"], bar["c"], bar.get("v")]
            for bar in (reply["bars"] or {}).get(symbol) or []
        ]
        return records, str(reply.get("next_page_token") or "")


def _epoch(stamp: str) -> float:
    moment = dt.datetime.fromisoformat(stamp)
    return (moment if moment.tzinfo else moment.replace(tzinfo=dt.UTC)).timestamp()
