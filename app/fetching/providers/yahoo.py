"""Fetches bars, splits and distributions from Yahoo, through yfinance."""

import datetime as dt
from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from app.core.clock import Clock, from_epoch, system_clock
from app.core.settings import Settings
from app.fetching.providers.base import (
    Abilities,
    ProviderError,
    ProviderReply,
    RateLimited,
    Request,
    Unreachable,
    clean_vendor_bars,
)
from app.fetching.providers.http import with_retries
from app.fetching.providers.yahoo_client import yfinance_history
from app.markets.calendar import Calendar
from app.markets.currencies import known_code, unit_of
from app.markets.symbols import yahoo_symbol
from app.prices.actions import Action, ActionKind, vendor_actions

History = Callable[..., pd.DataFrame]
_HISTORY_DAYS = 60  # trading days, which only `period` reaches
_ONE_DAY = dt.timedelta(days=1)
_REACH_OF_START = dt.timedelta(days=59)

__all__ = ["History", "Yahoo", "yfinance_history"]


class Yahoo:
    """The provider of bars from Yahoo, which has the last 60 trading days and needs no key."""

    source = "yahoo"
    abilities = Abilities(requests_per_minute=120, reports_actions=True)

    def __init__(self, settings: Settings, history: History, clock: Clock = system_clock) -> None:
        self._settings, self._history, self._clock = settings, history, clock

    def earliest(self, calendar: Calendar, now: dt.datetime) -> int:
        opened = int(calendar.opens.searchsorted(now.timestamp(), side="right"))
        return max(opened - _HISTORY_DAYS, 0)

    def fetch(self, request: Request) -> ProviderReply:
        """Fetch a symbol's bars up to now, with its splits and distributions.

        Splits and distributions from before Yahoo's oldest five-minute bars take a second request,
        for daily bars.
        """
        start = from_epoch(request.calendar.opens[request.first])
        if request.actions_from:  # Yahoo gives splits and distributions on the bars' rows
            start = min(start, _midnight(request.actions_from, request.calendar))
        within_reach = self._clock() - start < _REACH_OF_START
        span = {"start": start} if within_reach else {"period": f"{_HISTORY_DAYS}d"}
        frame = self._download(request, interval="5m", **span)
        if frame.empty:
            return ProviderReply([])
        if not isinstance(frame.index, pd.DatetimeIndex) or frame.index.tz is None:
            raise ProviderError("Yahoo sent times without a zone.")
        _check_zone(frame.index, request)
        columns = ["Open", "High", "Low", "Close", "Volume"]
        if not set(columns) <= set(frame.columns):
            raise ProviderError("Yahoo sent bars without their prices.")
        seconds = frame.index.tz_convert(None).to_numpy().astype("datetime64[s]").astype("int64")
        # Drop Yahoo's last quote, which is off the grid or at the close. Flat rows in a lunch
        # break are left for to_bars to drop.
        empty = (frame["Volume"] == 0) & (frame["High"] == frame["Low"])
        at_close = pd.Series(seconds, frame.index).isin(request.calendar.closes)
        keep = (seconds % 300 == 0) & ~(empty & at_close).to_numpy()
        table = frame[columns].assign(start=seconds)[["start", *columns]][keep]
        reply = clean_vendor_bars("Yahoo", table.to_numpy().tolist(), request.calendar, "start")
        first, last = frame.index.tz_convert(request.calendar.zone).date[[0, -1]]
        actions, problems = _actions(frame, request.calendar)
        if first < request.calendar.day(request.first):
            # The first day was fetched only for its actions. Skip them: without the previous day's
            # bars, the price scale of a payout is unknown.
            actions = [action for action in actions if action.date > first]
            first += _ONE_DAY
        currency = known_code(str(frame.attrs.get("currency") or ""))
        reply = replace(
            reply,
            actions=actions,
            actions_span=(first, last),
            currency=currency,
            standing_problems=problems,
        )
        reach = request.calendar.day(self.earliest(request.calendar, self._clock()))
        if not request.actions_from or request.actions_from >= reach:
            return reply
        try:
            daily = self._download(request, interval="1d", start=start)
        except ProviderError as error:
            return reply.without_actions(error)
        older = [] if daily.empty else _actions(daily, request.calendar)[0]
        return replace(reply, actions=[action for action in older if action.date < first] + actions)

    def _download(self, request: Request, **span: object) -> pd.DataFrame:
        """Return Yahoo's frame for a symbol, with retries. `span` is its interval and period."""
        symbol = yahoo_symbol(request.symbol, request.calendar.name)
        return with_retries(self._settings, lambda: self._download_once(symbol, span), request.gate)

    def _download_once(self, symbol: str, span: dict[str, object]) -> pd.DataFrame:
        """Call yfinance once, and return its frame (empty if no prices) or raise ProviderError."""
        try:
            # No `end`: with one, yfinance would cache an incomplete reply for good.
            return self._history(
                symbol,
                **span,
                prepost=False,
                auto_adjust=False,
                actions=True,
                timeout=self._settings.provider_timeout_seconds,
            )
        except ProviderError:
            raise
        except Exception as error:  # yfinance passes on whatever its HTTP client and parser raise
            kind = type(error).__name__
            if kind == "YFPricesMissingError" and not getattr(error, "yahoo_reason", None):
                return pd.DataFrame()
            if kind == "YFRateLimitError":
                raise RateLimited("Yahoo is limiting our rate (HTTP 429).") from None
            raise Unreachable(f"Yahoo could not be reached, or failed ({kind}).") from None


def _midnight(day: dt.date, calendar: Calendar) -> dt.datetime:
    return dt.datetime.combine(day, dt.time.min, calendar.zone).astimezone(dt.UTC)


def _check_zone(times: pd.DatetimeIndex, request: Request) -> None:
    """Raise ProviderError if Yahoo's times are in another time zone than the request's calendar.

    Under another market's calendar, the bars would be cut to the wrong hours.
    """
    calendar, last = request.calendar, times[-1]
    if calendar.is_round_the_clock or str(times.tz) == "UTC":
        return
    if last.utcoffset() != last.tz_convert(calendar.zone).utcoffset():
        raise ProviderError(
            f"Yahoo has {request.symbol} trading in {times.tz}, but its calendar {calendar.name} "
            f"is in {calendar.zone}. Nothing was stored. Add it again with the right --calendar."
        )


def _actions(frame: pd.DataFrame, calendar: Calendar) -> tuple[list[Action], list[str]]:
    """Return the splits and distributions in a Yahoo frame, and a sentence for each one left out.

    A dividend is left out if it is in another currency than the prices. Yahoo's dividends often
    include the capital gains, so the larger of the two counts.
    """
    dates = pd.DatetimeIndex(frame.index).tz_convert(calendar.zone).date
    columns = ["Stock Splits", "Dividends", "Capital Gains"]
    by_day = frame.reindex(columns=columns).fillna(0).groupby(dates).max()
    priced_in = known_code(str(frame.attrs.get("currency") or ""))
    paid_in = {
        from_epoch(epoch).astimezone(calendar.zone).date(): known_code(currency)
        for epoch, currency in frame.attrs.get("dividend_currencies", {}).items()
    }
    reported: list[tuple[dt.date, ActionKind, float]] = []
    problems = []
    for day, split, dividend, gains in by_day.itertuples():
        if dividend and priced_in and (currency := paid_in.get(day)):
            dividend_unit, price_unit = unit_of(currency), unit_of(priced_in)
            if dividend_unit.currency != price_unit.currency:
                problems.append(
                    f"Its dividend of {day} is {dividend:g} {currency}, and its prices are in "
                    f"{priced_in}, so it was left out. Enter it in {priced_in} as a distribution."
                )
                dividend *= 0
            else:
                dividend *= dividend_unit.size / price_unit.size
        reported += [(day, "split", split), (day, "distribution", max(dividend, gains))]
    return vendor_actions(reported), problems
