"""Tests a provider by fetching a symbol's last few days, without storing anything."""

import datetime as dt

from pydantic import BaseModel

from app.bars.rows import CLOSE, OPEN, join_rows
from app.bars.timing import delay
from app.context import Context
from app.fetching.providers.base import Request
from app.fetching.providers.registry import open_providers
from app.markets.calendar import Calendar
from app.markets.calendar_names import calendar_name
from app.markets.symbols import likely_calendar, normalize_symbol

_DAYS = 5


class DayCheck(BaseModel):
    """The bars that a provider gave for one trading day, against the number expected."""

    date: dt.date
    bars: int
    expected_bars: int
    open: float | None
    close: float | None


def symbol_and_calendar(
    context: Context, symbol: str, calendar: str | None
) -> tuple[str, Calendar]:
    """Return the normalized symbol, and the calendar named `calendar`.

    If `calendar` is None, it is inferred from the symbol's spelling, such as XLON for ISF.L.
    """
    symbol = normalize_symbol(symbol)
    return symbol, context.calendars.get(calendar_name(calendar or likely_calendar(symbol)))


def check(
    context: Context, provider: str, symbol: str, calendar_asked: str | None
) -> tuple[list[DayCheck], list[str]]:
    """Fetch a symbol's last five closed days from a provider, without storing them.

    Returns a summary of each day, and a sentence for each problem, such as missing bars.
    """
    symbol, calendar = symbol_and_calendar(context, symbol, calendar_asked)
    last = calendar.last_closed(context.clock() - delay(context, provider))
    span = range(last - _DAYS + 1, last + 1)
    with open_providers(context.settings, [symbol], clock=context.clock) as providers:
        reply = providers[provider].fetch(Request(symbol, calendar, span[0], last))
    bars = join_rows(reply.batches).in_time_order()
    indexes = calendar.locate(bars.times).days
    days = []
    for index in span:
        day_bars = bars.take(indexes == index)
        days.append(
            DayCheck(
                date=calendar.day(index),
                bars=len(set(day_bars.times.tolist())),
                expected_bars=calendar.bar_counts[index],
                open=day_bars.values[0, OPEN] if len(day_bars) else None,
                close=day_bars.values[-1, CLOSE] if len(day_bars) else None,
            )
        )
    short = [
        f"{day.date} has {day.bars} of {day.expected_bars} bars."
        for day in days
        if day.bars < day.expected_bars
    ]
    return days, reply.problems + short
