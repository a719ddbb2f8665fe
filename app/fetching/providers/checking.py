"""Tries a provider from the user's own host."""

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
    date: dt.date
    bars: int
    expected_bars: int
    open: float | None
    close: float | None


def symbol_and_calendar(
    context: Context, symbol: str, calendar: str | None
) -> tuple[str, Calendar]:
    """Return the symbol as we spell it, with the calendar that was asked for or the likely one."""
    symbol = normalize_symbol(symbol)
    return symbol, context.calendars.get(calendar_name(calendar or likely_calendar(symbol)))


def check(
    context: Context, provider: str, symbol: str, calendar_asked: str | None
) -> tuple[list[DayCheck], list[str]]:
    """What the provider gives for the last closed days, and any problems."""
    symbol, calendar = symbol_and_calendar(context, symbol, calendar_asked)
    last = calendar.last_closed(context.clock() - delay(context, provider))
    span = range(last - _DAYS + 1, last + 1)
    with open_providers(context.settings, [symbol], clock=context.clock) as providers:
        delivery = providers[provider].fetch(Request(symbol, calendar, span[0], last))
    bars = join_rows(delivery.batches).in_time_order()
    indexes = calendar.locate(bars.times).days
    days = []
    for index in span:
        own = bars.take(indexes == index)
        days.append(
            DayCheck(
                date=calendar.day(index),
                bars=len(set(own.times.tolist())),
                expected_bars=calendar.bar_counts[index],
                open=own.values[0, OPEN] if len(own) else None,
                close=own.values[-1, CLOSE] if len(own) else None,
            )
        )
    short = [
        f"{day.date} has {day.bars} of {day.expected_bars} bars."
        for day in days
        if day.bars < day.expected_bars
    ]
    return days, delivery.problems + short
