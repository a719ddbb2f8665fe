"""Alpaca's SIP feed, unadjusted, for many symbols in a request."""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, TypeVar

from app.bars.rows import OPEN
from app.core.clock import from_epoch
from app.core.settings import Settings
from app.fetching.providers.alpaca_actions import (
    TYPES,
    Announced,
    Reported,
    announced_by_symbol,
    without_copies,
)
from app.fetching.providers.base import (
    Abilities,
    Denied,
    Gate,
    NotYet,
    ProviderError,
    ProviderReply,
    Request,
    vendor_delivery,
)
from app.fetching.providers.http import VendorClient
from app.markets.calendar import Calendar
from app.markets.symbols import alpaca_symbol
from app.prices.actions import vendor_actions

_FIRST_DAY = dt.date(2016, 1, 1)
_MOST_PAGES = 2000
# Alpaca picks actions by the day that it processes them, which for a payout is weeks after it.
_ACTIONS_BEFORE, _ACTIONS_AFTER = dt.timedelta(days=14), dt.timedelta(days=90)

Record = TypeVar("Record")


class _BadRequest(ProviderError):
    """Perhaps for the sake of one symbol, which spoils the whole request."""

    def __init__(self, status: int, body: str) -> None:
        super().__init__(f"Alpaca answered HTTP {status}. It may not know this symbol.")
        self.symbols = symbols_called_invalid(body)


class Alpaca:
    source = "alpaca"
    abilities = Abilities(
        most_symbols=200, most_days=2000, requests_per_minute=200, reports_actions=True
    )

    def __init__(self, settings: Settings, client: VendorClient) -> None:
        self._settings, self._client = settings, client

    def earliest(self, calendar: Calendar, now: dt.datetime) -> int:
        return calendar.index_from(_FIRST_DAY)

    def fetch(self, request: Request) -> ProviderReply:
        (outcome,) = self.fetch_many([request])
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def fetch_many(self, requests: Sequence[Request]) -> list[ProviderReply | Exception]:
        by_span = defaultdict(list)
        outcomes: dict[str, ProviderReply | Exception] = {}
        for request in requests:
            if request.actions_only:
                outcomes[request.symbol] = ProviderReply([])
            else:
                by_span[request.calendar, request.first, request.last].append(request)
        for alike in by_span.values():
            outcomes |= self._sparing_the_rest(alike)
        served = [
            (one, bars)
            for one in requests
            if isinstance(bars := outcomes[one.symbol], ProviderReply)
        ]
        try:
            outcomes |= self._with_actions(served) if served else {}
        except ProviderError as error:
            outcomes |= {one.symbol: bars.without_actions(error) for one, bars in served}
        return [outcomes[request.symbol] for request in requests]

    def _sparing_the_rest(self, requests: list[Request]) -> dict[str, ProviderReply | Exception]:
        """Leaves out the symbols that Alpaca names as invalid, or else finds them by halving."""
        try:
            return self._bars(requests) if requests else {}
        except _BadRequest as error:
            bad = [one for one in requests if alpaca_symbol(one.symbol) in error.symbols]
            if bad or len(requests) == 1:
                refused = dict.fromkeys((one.symbol for one in bad or requests), error)
                rest = [one for one in requests if one.symbol not in refused]
                return {**refused, **self._sparing_the_rest(rest)}
        half = len(requests) // 2
        return self._sparing_the_rest(requests[:half]) | self._sparing_the_rest(requests[half:])

    def _bars(self, requests: list[Request]) -> dict[str, ProviderReply | Exception]:
        """The requests are for the same days."""
        calendar, first, last = requests[0].calendar, requests[0].first, requests[0].last
        params = {
            "symbols": _symbols(requests),
            "timeframe": "5Min",
            "start": from_epoch(calendar.opens[first]).isoformat(),
            "end": calendar.close(last).isoformat(),
            "limit": "10000",
            "adjustment": "raw",
            "feed": "sip",
            "sort": "asc",
        }
        records = self._all_pages("/v2/stocks/bars", params, _reported_bars, requests[0].gate)
        # `end` is inclusive, and the bar that starts at the close is after-hours trading.
        closes = set(calendar.closes[first : last + 1].tolist())
        outcomes: dict[str, ProviderReply | Exception] = {}
        for request in requests:
            own = [one for one in records[alpaca_symbol(request.symbol)] if one[0] not in closes]
            try:
                delivery = vendor_delivery("Alpaca", own, calendar, "start")
                outcomes[request.symbol] = replace(delivery, currency="USD" if own else None)
            except ProviderError as error:
                outcomes[request.symbol] = error
        return outcomes

    def _with_actions(
        self, served: Sequence[tuple[Request, ProviderReply]]
    ) -> dict[str, ProviderReply]:
        requests = [request for request, _ in served]
        first = min(one.actions_from or one.calendar.day(one.first) for one in requests)
        last = max(one.calendar.day(one.last) for one in requests) + _ACTIONS_AFTER
        former = {
            request.symbol: alpaca_symbol(request.former_symbol)
            for request in requests
            if request.former_symbol and request.renamed_on and request.renamed_on >= first
        }
        params = {
            "symbols": ",".join(dict.fromkeys([_symbols(requests), *former.values()])),
            "types": TYPES,
            "start": str(first - _ACTIONS_BEFORE),
            "end": str(last),
            "limit": "1000",
        }
        found = self._all_pages(
            "/v1/corporate-actions", params, announced_by_symbol, requests[0].gate
        )
        deliveries = {}
        for request, bars in served:
            # After the rename, the former ticker may be another company's.
            renamed_on = request.renamed_on or dt.date.min
            earlier = [a for a in found[former.get(request.symbol, "")] if a.date <= renamed_on]
            announced = without_copies(earlier + found[alpaca_symbol(request.symbol)])
            answered = replace(bars, actions_span=(first, last))
            deliveries[request.symbol] = self._valued(request, answered, announced)
        return deliveries

    def _valued(
        self, request: Request, bars: ProviderReply, announced: list[Announced]
    ) -> ProviderReply:
        """Shares of another company count as cash, at their first price of that day."""
        reported: list[Reported] = []
        problems = []
        for day, kind, value, paid_in, _is_special in announced:
            if not paid_in:
                reported.append((day, kind, value))
            elif (index := request.calendar.index_from(day)) <= request.last:
                other = replace(request, symbol=paid_in, first=index, last=index)
                priced = self._sparing_the_rest([other])[paid_in]
                if isinstance(priced, ProviderReply) and len(priced.batches[0]):
                    reported.append((day, kind, value * priced.batches[0].values[0, OPEN]))
                else:
                    problems.append(
                        f"On {day} it gave {value:g} shares of {paid_in[:32]!r} for each share, "
                        "and Alpaca has no price for those. Enter their value as a distribution."
                    )
        return replace(bars, actions=vendor_actions(reported), standing_problems=problems)

    def _all_pages(
        self,
        path: str,
        params: dict[str, str],
        read: Callable[[Any], dict[str, list[Record]]],
        gate: Gate,
    ) -> defaultdict[str, list[Record]]:
        """`read` gives a page's records by symbol."""
        headers = key_headers(self._settings)

        def parse(status: int, body: str) -> tuple[dict[str, list[Record]], str]:
            _raise_if_refused(status, body)
            reply = self._client.json(status, body)
            return read(reply), str(reply.get("next_page_token") or "")

        url = self._settings.alpaca_url.rstrip("/") + path
        records: defaultdict[str, list[Record]] = defaultdict(list)
        tokens: set[str] = set()
        while True:
            page, token = self._client.get(url, parse, params, headers, gate)
            for symbol, own in page.items():
                records[symbol] += own
            if not token:
                return records
            if token in tokens or len(tokens) >= _MOST_PAGES:
                raise ProviderError("Alpaca repeated a page token, or its pages never end.")
            tokens.add(token)
            params = params | {"page_token": token}


def key_headers(settings: Settings) -> dict[str, str]:
    key, secret = settings.alpaca_key_id, settings.alpaca_secret_key
    if key is None or secret is None:
        raise Denied("Alpaca needs RANGEWATCH_ALPACA_KEY_ID and RANGEWATCH_ALPACA_SECRET_KEY.")
    return {
        "APCA-API-KEY-ID": key.get_secret_value(),
        "APCA-API-SECRET-KEY": secret.get_secret_value(),
    }


def symbols_called_invalid(body: str) -> set[str]:
    named = re.search(r"invalid symbols?: *([^\"]+)", body)
    return set(re.split(r"[ ,]+", named[1])) if named else set()


def _symbols(requests: Sequence[Request]) -> str:
    return ",".join(dict.fromkeys(alpaca_symbol(request.symbol) for request in requests))


def _raise_if_refused(status: int, body: str) -> None:
    if status in (403, 422) and "recent sip" in body.lower():
        raise NotYet("Alpaca does not release these bars yet.")
    if status in (401, 403):
        raise Denied(f"Alpaca refused the key (HTTP {status}). Check both key settings.")
    if status in (400, 422):
        raise _BadRequest(status, body)


def _reported_bars(reply: Any) -> dict[str, list[list[Any]]]:
    return {
        symbol: [
            [_epoch(bar["t"]), bar["o"], bar["h"], bar["l"], bar["c"], bar.get("v")]
            for bar in bars or []
        ]
        for symbol, bars in (reply["bars"] or {}).items()
    }


@lru_cache(maxsize=4096)  # every symbol of a close has the same stamps
def _epoch(stamp: str) -> float:
    moment = dt.datetime.fromisoformat(stamp)
    return (moment if moment.tzinfo else moment.replace(tzinfo=dt.UTC)).timestamp()
