"""Defines a live quote, and the reasons why a quote is not used."""

import datetime as dt
import math
from typing import NamedTuple

from app.live.trading_day import TradingDay

NO_TRADE_YET = "It has not traded yet today, as far as its quotes show."
NOT_IN_HOURS = "Its quote is from outside trading hours."
HARMLESS = (None, NO_TRADE_YET, NOT_IN_HOURS)  # none of these means that the source has failed
_LAST_PRINT = dt.timedelta(seconds=5)  # a trade may be stamped this long after trading stops
_CLOCKS_MAY_DIFFER_BY = dt.timedelta(minutes=2)
_LOWEST_PRICE, _HIGHEST_PRICE = 1e-9, 1e12


class Quote(NamedTuple):
    """A fund's latest price and its time, with the day's open, high, low and volume if known."""

    time: dt.datetime
    price: float
    open: float | None = None  # these three are the day's
    high: float | None = None
    low: float | None = None
    volume: float | None = None  # the day's, from vendors whose `time` is not the last trade's
    reference_close: float | None = None  # the last close, as the exchange has restated it
    is_halted: bool = False


def as_price(value: object) -> float | None:
    """Return a vendor's figure as a price, or None if it is missing, out of range or no number.

    >>> as_price("3.25"), as_price(0), as_price("-"), as_price(None)
    (3.25, None, None, None)
    """
    try:
        price = float(value) if isinstance(value, int | float | str) else math.nan
    except (ValueError, OverflowError):
        return None
    return price if _LOWEST_PRICE < price < _HIGHEST_PRICE else None


def why_unusable(quote: Quote, day: TradingDay, now: dt.datetime) -> str | None:
    """Return why the quote says nothing of today's trading, or None if it can be used."""
    if quote.is_halted:
        return "Its vendor says that it is halted."
    if quote.time > now + _CLOCKS_MAY_DIFFER_BY:
        return "Its quote's time is in the future. Check this host's clock, and the quote's zone."
    if quote.time < day.opens_at or quote.volume == 0:
        return NO_TRADE_YET
    if not day.is_trading(quote.time - _LAST_PRINT) and not day.is_trading(quote.time):
        return NOT_IN_HOURS
    if as_price(quote.price) is None:
        return "Its quote has no positive price."
    return None
