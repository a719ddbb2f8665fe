"""Alpaca's SIP feed, unadjusted."""

import datetime as dt
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from app.bars.providers.base import (
    Delivery,
    NotYet,
    ProviderError,
    Request,
    vendor_actions,
    vendor_delivery,
)
from app.bars.providers.http import VendorClient
from app.core.clock import from_epoch
from app.core.settings import Settings
from app.markets.actions import Action, ActionKind
from app.markets.calendar import Calendar

_FIRST_DAY = dt.date(2016, 1, 1)
_MOST_PAGES = 2000
# Alpaca picks actions by the day that it processes them, which for a payout is weeks after it.
_ACTIONS_BEFORE, _ACTIONS_AFTER = dt.timedelta(days=14), dt.timedelta(days=90)

Record = TypeVar("Record")


class Alpaca:
    source = "alpaca"

    def __init__(self, settings: Settings, client: VendorClient) -> None:
        self._settings, self._client = settings, client

    def earliest(self, calendar: Calendar, now: dt.datetime) -> int:
        return calendar.index_from(_FIRST_DAY)

    def fetch(self, request: Request) -> Delivery:
        delivery = self._bars(request)
        try:
            return replace(delivery, actions=self._actions(request))
        except ProviderError as error:  # the bars are good without them
            problem = f"Its splits and distributions could not be fetched. {error}"
            return replace(delivery, standing_problems=[problem])

    def _bars(self, request: Request) -> Delivery:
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
        records = self._all_pages(
            "/v2/stocks/bars",
            params,
            lambda reply: [
                [_epoch(bar["t"]), bar["o"], bar["h"], bar["l"], bar["c"], bar.get("v")]
                for bar in (reply["bars"] or {}).get(request.symbol) or []
            ],
        )
        # `end` is inclusive, and the bar that starts at the close is after-hours trading.
        closes = set(calendar.closes[request.first : request.last + 1].tolist())
        regular = [record for record in records if record[0] not in closes]
        return vendor_delivery("Alpaca", regular, calendar, "start")

    def _actions(self, request: Request) -> list[Action]:
        first, last = (request.calendar.day(index) for index in (request.first, request.last))
        params = {
            "symbols": request.symbol,
            "types": "forward_split,reverse_split,cash_dividend",
            "start": str(first - _ACTIONS_BEFORE),
            "end": str(last + _ACTIONS_AFTER),
            "limit": "1000",
        }
        return vendor_actions(self._all_pages("/v1/corporate-actions", params, _reported_actions))

    def _all_pages(
        self, path: str, params: dict[str, str], read: Callable[[Any], list[Record]]
    ) -> list[Record]:
        key, secret = self._settings.alpaca_key_id, self._settings.alpaca_secret_key
        if key is None or secret is None:
            raise ProviderError(
                "Alpaca needs RANGEWATCH_ALPACA_KEY_ID and RANGEWATCH_ALPACA_SECRET_KEY."
            )
        headers = {
            "APCA-API-KEY-ID": key.get_secret_value(),
            "APCA-API-SECRET-KEY": secret.get_secret_value(),
        }

        def parse(status: int, body: str) -> tuple[list[Record], str]:
            _refuse_denial(status, body)
            reply = self._client.json(status, body)
            return read(reply), str(reply.get("next_page_token") or "")

        url = self._settings.alpaca_url.rstrip("/") + path
        records: list[Record] = []
        tokens: set[str] = set()
        while True:
            page, token = self._client.get(url, parse, params, headers)
            records += page
            if not token:
                return records
            if token in tokens or len(tokens) >= _MOST_PAGES:
                raise ProviderError("Alpaca repeated a page token, or its pages never end.")
            tokens.add(token)
            params = params | {"page_token": token}


def _refuse_denial(status: int, body: str) -> None:
    if status in (403, 422) and "recent sip" in body.lower():
        raise NotYet("Alpaca does not release these bars yet.")
    if status in (401, 403):
        raise ProviderError(f"Alpaca refused the key (HTTP {status}). Check both key settings.")


def _reported_actions(reply: Any) -> list[tuple[dt.date, ActionKind, float]]:
    lists = reply["corporate_actions"] or {}
    reported: list[tuple[dt.date, ActionKind, float]] = []
    for split in (lists.get("forward_splits") or []) + (lists.get("reverse_splits") or []):
        ratio = float(split["new_rate"]) / (float(split["old_rate"]) or math.inf)
        reported.append((dt.date.fromisoformat(split["ex_date"]), "split", ratio))
    for payout in lists.get("cash_dividends") or []:
        day = dt.date.fromisoformat(payout["ex_date"])
        reported.append((day, "distribution", float(payout["rate"])))
    return reported


def _epoch(stamp: str) -> float:
    moment = dt.datetime.fromisoformat(stamp)
    return (moment if moment.tzinfo else moment.replace(tzinfo=dt.UTC)).timestamp()
