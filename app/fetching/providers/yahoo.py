"""Yahoo, through yfinance."""

import datetime as dt
from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from app.core.clock import Clock, from_epoch, system_clock
from app.core.settings import Settings
from app.fetching.providers.base import (
    Abilities,
    Delivery,
    ProviderError,
    RateLimited,
    Request,
    Transient,
    vendor_actions,
    vendor_delivery,
)
from app.fetching.providers.http import with_retries
from app.fetching.providers.yahoo_client import yfinance_history
from app.markets.calendar import Calendar
from app.markets.symbols import yahoo_symbol
from app.prices.actions import Action, ActionKind

History = Callable[..., pd.DataFrame]
_HISTORY_DAYS = 60  # trading days, which only `period` reaches
_REACH_OF_START = dt.timedelta(days=59)

__all__ = ["History", "Yahoo", "yfinance_history"]


class Yahoo:
    source = "yahoo"
    abilities = Abilities(requests_per_minute=120)

    def __init__(self, settings: Settings, history: History, clock: Clock = system_clock) -> None:
        self._settings, self._history, self._clock = settings, history, clock

    def earliest(self, calendar: Calendar, now: dt.datetime) -> int:
        opened = int(calendar.opens.searchsorted(now.timestamp(), side="right"))
        return max(opened - _HISTORY_DAYS, 0)

    def fetch(self, request: Request) -> Delivery:
        frame = with_retries(self._settings, lambda: self._download(request), request.gate)
        if frame.empty:
            return Delivery([])
        if not isinstance(frame.index, pd.DatetimeIndex) or frame.index.tz is None:
            raise ProviderError("Yahoo sent times without a zone.")
        _check_zone(frame.index, request)
        columns = ["Open", "High", "Low", "Close", "Volume"]
        if not set(columns) <= set(frame.columns):
            raise ProviderError("Yahoo sent bars without their prices.")
        seconds = frame.index.tz_convert(None).to_numpy().astype("datetime64[s]").astype("int64")
        # Its trailing quote is off the grid; to_bars drops the flat rows at lunch.
        empty = (frame["Volume"] == 0) & (frame["High"] == frame["Low"])
        at_close = pd.Series(seconds, frame.index).isin(request.calendar.closes)
        keep = (seconds % 300 == 0) & ~(empty & at_close).to_numpy()
        table = frame[columns].assign(start=seconds)[["start", *columns]][keep]
        delivery = vendor_delivery("Yahoo", table.to_numpy().tolist(), request.calendar, "start")
        return replace(delivery, actions=_actions(frame, request.calendar))

    def _download(self, request: Request) -> pd.DataFrame:
        symbol = yahoo_symbol(request.symbol, request.calendar.name)
        start = from_epoch(request.calendar.opens[request.first])
        within_reach = self._clock() - start < _REACH_OF_START
        try:
            # No `end`: with one, yfinance would cache an incomplete reply for good.
            return self._history(
                symbol,
                interval="5m",
                **({"start": start} if within_reach else {"period": f"{_HISTORY_DAYS}d"}),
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
            raise Transient(f"Yahoo could not be reached, or failed ({kind}).") from None


def _check_zone(times: pd.DatetimeIndex, request: Request) -> None:
    """Under another market's calendar, the bars would be cut to the wrong hours."""
    calendar, last = request.calendar, times[-1]
    if calendar.is_round_the_clock or str(times.tz) == "UTC":
        return
    if last.utcoffset() != last.tz_convert(calendar.zone).utcoffset():
        raise ProviderError(
            f"Yahoo has {request.symbol} trading in {times.tz}, but its calendar {calendar.name} "
            f"is in {calendar.zone}. Nothing was stored. Add it again with the right --calendar."
        )


def _actions(frame: pd.DataFrame, calendar: Calendar) -> list[Action]:
    """yfinance puts each on a row of its day. Yahoo's dividends often include the capital gains."""
    dates = pd.DatetimeIndex(frame.index).tz_convert(calendar.zone).date
    columns = ["Stock Splits", "Dividends", "Capital Gains"]
    by_day = frame.reindex(columns=columns).fillna(0).groupby(dates).max()
    reported: list[tuple[dt.date, ActionKind, float]] = []
    for day, split, dividend, gains in by_day.itertuples():
        reported += [(day, "split", split), (day, "distribution", max(dividend, gains))]
    return vendor_actions(reported)
