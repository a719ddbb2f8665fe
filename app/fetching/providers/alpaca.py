"""Fetches unadjusted bars and corporate actions from Alpaca, for many symbols in a request."""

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
from app.fetching.providers.alpaca_renames import Refusal, former_tickers
from app.fetching.providers.base import (
    Abilities,
    Denied,
    Gate,
    NotYet,
    ProviderError,
    ProviderReply,
    RateLimited,
    Request,
    clean_vendor_bars,
)
from app.fetching.providers.http import VendorClient
from app.markets.calendar import Calendar
from app.markets.symbols import alpaca_symbol
from app.prices.actions import vendor_actions

_FIRST_DAY = dt.date(2016, 1, 1)
_MOST_PAGES = 2000
# Alpaca picks actions by the day that it processes them, weeks after a payout's ex-date.
_ACTIONS_BEFORE, _ACTIONS_AFTER = dt.timedelta(days=14), dt.timedelta(days=90)

Record = TypeVar("Record")


class _BadRequest(ProviderError):
    """Alpaca's refusal of a whole request, which a single invalid symbol can cause.

    `symbols` holds any symbols that the reply names as invalid.
    """

    def __init__(self, status: int, body: str) -> None:
        super().__init__(f"Alpaca answered HTTP {status}. It may not know this symbol.")
        self.symbols = symbols_called_invalid(body)


class Alpaca:
    """The provider of US bars from Alpaca's SIP (all exchanges) feed, which needs an API key."""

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
        """Fetch bars, splits and distributions, and return a reply or an error for each request.

        If only the splits and distributions fail, the bars are still returned.
        """
        by_span = defaultdict(list)
        outcomes: dict[str, ProviderReply | Exception] = {}
        for request in requests:
            if request.actions_only:
                outcomes[request.symbol] = ProviderReply([])
            else:
                by_span[request.calendar, request.first, request.last].append(request)
        for same_span in by_span.values():
            outcomes |= self._bars_isolating_bad_symbols(same_span)
        served = [
            (request, bars)
            for request in requests
            if isinstance(bars := outcomes[request.symbol], ProviderReply)
        ]
        try:
            outcomes |= self._with_actions(served) if served else {}
        except ProviderError as error:
            rate_limited = error if isinstance(error, RateLimited) else None
            for request, bars in served:
                reply = bars.without_actions(error)
                outcomes[request.symbol] = replace(reply, rate_limited=rate_limited)
        return [outcomes[request.symbol] for request in requests]

    def _bars_isolating_bad_symbols(
        self, requests: list[Request]
    ) -> dict[str, ProviderReply | Exception]:
        """Fetch bars by symbol, so that an invalid symbol gets an error and the rest get bars.

        Alpaca refuses a whole request for one invalid symbol. The request is repeated without the
        symbols that Alpaca names or, if it names none, in halves.
        """
        try:
            return self._bars(requests) if requests else {}
        except _BadRequest as error:
            bad = [
                request for request in requests if alpaca_symbol(request.symbol) in error.symbols
            ]
            if bad or len(requests) == 1:
                refused = dict.fromkeys((request.symbol for request in bad or requests), error)
                rest = [request for request in requests if request.symbol not in refused]
                return {**refused, **self._bars_isolating_bad_symbols(rest)}
        half = len(requests) // 2
        return self._bars_isolating_bad_symbols(requests[:half]) | self._bars_isolating_bad_symbols(
            requests[half:]
        )

    def _bars(self, requests: list[Request]) -> dict[str, ProviderReply | Exception]:
        """Fetch bars for requests that share their days, and return a reply or error by symbol."""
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
            bars = [bar for bar in records[alpaca_symbol(request.symbol)] if bar[0] not in closes]
            try:
                reply = clean_vendor_bars("Alpaca", bars, calendar, "start")
                outcomes[request.symbol] = replace(reply, currency="USD" if bars else None)
            except ProviderError as error:
                outcomes[request.symbol] = error
        return outcomes

    def _with_actions(
        self, served: Sequence[tuple[Request, ProviderReply]]
    ) -> dict[str, ProviderReply]:
        """Fetch splits and distributions, add them to each reply, and return the replies by symbol.

        `served` pairs each request with its reply, which so far holds only bars.
        """
        requests = [request for request, _ in served]
        first = min(
            request.actions_from or request.calendar.day(request.first) for request in requests
        )
        last = max(request.calendar.day(request.last) for request in requests) + _ACTIONS_AFTER
        former = former_tickers(requests, first)
        tickers = [held.ticker for held in former.values()]
        by_symbol, refused = self._announced(requests, tickers, first, last)
        replies = {}
        for request, bars in served:
            announced = by_symbol[alpaca_symbol(request.symbol)]
            answered = replace(bars, actions_span=(first, last))
            if held := former.get(request.symbol):
                announced = held.added_to(announced, by_symbol[held.ticker])
                if refusal := refused.get(held.ticker):
                    answered = held.after_refusal(refusal, request, bars, last)
            replies[request.symbol] = self._with_valued_actions(
                request, answered, without_copies(announced)
            )
        return replies

    def _announced(
        self, requests: Sequence[Request], former: list[str], first: dt.date, last: dt.date
    ) -> tuple[defaultdict[str, list[Announced]], dict[str, Refusal]]:
        """Fetch the actions from `first` to `last` by ticker, under former tickers too.

        If Alpaca refuses the request, it is repeated without the former tickers that Alpaca names
        or, if it names none of them, without any. The second result has the tickers that were
        left out, and in which of those two ways.
        """
        params = {
            "symbols": ",".join(dict.fromkeys([_symbols(requests), *former])),
            "types": TYPES,
            "start": str(first - _ACTIONS_BEFORE),
            "end": str(last),
            "limit": "1000",
        }
        path, gate = "/v1/corporate-actions", requests[0].gate
        try:
            return self._all_pages(path, params, announced_by_symbol, gate), {}
        except _BadRequest as error:
            if not former:
                raise
            named = error.symbols.intersection(former)
        rest = [ticker for ticker in former if ticker not in named] if named else []
        by_symbol, refused = self._announced(requests, rest, first, last)
        for ticker in named or former:
            refused[ticker] = "named" if named else "suspected"
        return by_symbol, refused

    def _with_valued_actions(
        self, request: Request, bars: ProviderReply, announced: list[Announced]
    ) -> ProviderReply:
        """Return the reply `bars` with the `announced` splits and distributions added.

        A distribution of another company's shares counts as cash, at their first price of that day.
        If Alpaca has no such price, the reply gets a problem for the user instead.
        """
        reported: list[Reported] = []
        problems = []
        for day, kind, value, paid_in, _is_special in announced:
            if not paid_in:
                reported.append((day, kind, value))
            elif (index := request.calendar.index_from(day)) <= request.last:
                other = replace(request, symbol=paid_in, first=index, last=index)
                priced = self._bars_isolating_bad_symbols([other])[paid_in]
                if isinstance(priced, ProviderReply) and len(priced.batches[0]):
                    reported.append((day, kind, value * priced.batches[0].values[0, OPEN]))
                else:
                    problems.append(
                        f"On {day} it gave {value:g} shares of {paid_in[:32]!r} for each share, "
                        "and Alpaca has no price for those. Enter their value as a distribution."
                    )
        return replace(
            bars,
            actions=vendor_actions(reported),
            standing_problems=[*bars.standing_problems, *problems],
        )

    def _all_pages(
        self,
        path: str,
        params: dict[str, str],
        read: Callable[[Any], dict[str, list[Record]]],
        gate: Gate,
    ) -> defaultdict[str, list[Record]]:
        """Fetch every page of an Alpaca endpoint, and return all the records by symbol.

        `read` turns one page's JSON into its records by symbol.
        """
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
            for symbol, page_records in page.items():
                records[symbol] += page_records
            if not token:
                return records
            if token in tokens or len(tokens) >= _MOST_PAGES:
                raise ProviderError("Alpaca repeated a page token, or its pages never end.")
            tokens.add(token)
            params = params | {"page_token": token}


def key_headers(settings: Settings) -> dict[str, str]:
    """Return the HTTP headers that carry the Alpaca key, or raise Denied if no key is set."""
    key, secret = settings.alpaca_key_id, settings.alpaca_secret_key
    if key is None or secret is None:
        raise Denied("Alpaca needs RANGEWATCH_ALPACA_KEY_ID and RANGEWATCH_ALPACA_SECRET_KEY.")
    return {
        "APCA-API-KEY-ID": key.get_secret_value(),
        "APCA-API-SECRET-KEY": secret.get_secret_value(),
    }


def symbols_called_invalid(body: str) -> set[str]:
    """Return the symbols that the body of an Alpaca error names as invalid."""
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
    """Return a page's bars by symbol, each as [epoch seconds, open, high, low, close, volume]."""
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
