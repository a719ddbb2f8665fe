"""Yahoo, through yfinance."""

import datetime as dt
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd

from app.bars.providers.base import (
    Delivery,
    ProviderError,
    Request,
    Transient,
    vendor_actions,
    vendor_delivery,
)
from app.bars.providers.http import with_retries
from app.core.clock import from_epoch
from app.core.settings import Settings
from app.markets.actions import Action, ActionKind
from app.markets.calendar import Calendar
from app.markets.symbols import chinese_listing

History = Callable[..., pd.DataFrame]
_HISTORY = dt.timedelta(days=59)  # a start 60 days back is refused


def yfinance_history(symbol: str, **options: Any) -> pd.DataFrame:
    import yfinance

    yfinance.config.debug.hide_exceptions = False  # or every failure is an empty frame
    frame: pd.DataFrame = yfinance.Ticker(symbol).history(**options)
    return frame


class Yahoo:
    source = "yahoo"

    def __init__(self, settings: Settings, history: History) -> None:
        self._settings, self._history = settings, history

    def earliest(self, calendar: Calendar, now: dt.datetime) -> int:
        return int(calendar.opens.searchsorted((now - _HISTORY).timestamp()))

    def fetch(self, request: Request) -> Delivery:
        frame = with_retries(self._settings, lambda: self._download(request))
        if frame.empty:
            return Delivery([])
        if not isinstance(frame.index, pd.DatetimeIndex) or frame.index.tz is None:
            raise ProviderError("Yahoo sent times without a zone.")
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
        listing = chinese_listing(request.symbol)
        symbol = (
            f"{listing[1]}.{'SS' if listing[0] == 'sh' else 'SZ'}" if listing else request.symbol
        )
        try:
            # No `end`: with one, yfinance would cache an incomplete reply for good.
            return self._history(
                symbol,
                interval="5m",
                start=from_epoch(request.calendar.opens[request.first]),
                prepost=False,
                auto_adjust=False,
                actions=True,
                timeout=self._settings.provider_timeout_seconds,
            )
        except Exception as error:  # yfinance passes on whatever its HTTP client and parser raise
            kind = type(error).__name__
            if kind == "YFPricesMissingError":
                return pd.DataFrame()
            if kind == "YFRateLimitError":
                raise Transient("Yahoo is limiting our rate (HTTP 429).") from None
            raise Transient(
                f"Yahoo could not be reached, or does not know {symbol} ({kind})."
            ) from None


def _actions(frame: pd.DataFrame, calendar: Calendar) -> list[Action]:
    """yfinance puts each on a row of its day. Yahoo's dividends often include the capital gains."""
    dates = pd.DatetimeIndex(frame.index).tz_convert(calendar.zone).date
    columns = ["Stock Splits", "Dividends", "Capital Gains"]
    by_day = frame.reindex(columns=columns).fillna(0).groupby(dates).max()
    reported: list[tuple[dt.date, ActionKind, float]] = []
    for day, split, dividend, gains in by_day.itertuples():
        reported += [(day, "split", split), (day, "distribution", max(dividend, gains))]
    return vendor_actions(reported)
