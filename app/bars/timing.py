"""When a closed day's bars are due, and when we stop waiting for the rest of them."""

import datetime as dt
from collections.abc import Sequence

from app.context import Context
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument

# Alpaca's free plan holds SIP bars back 15 minutes; Shanghai trades on until 15:30.
_DELAY_MINUTES = {"alpaca": 20, "yahoo": 30, "tencent": 40, "sina": 40}


def delay(context: Context, provider: str) -> dt.timedelta:
    configured = context.settings.provider_delay_minutes
    return dt.timedelta(minutes=configured.get(provider, _DELAY_MINUTES.get(provider, 0)))


def patience(context: Context, instrument: Instrument) -> dt.timedelta:
    """How long after its close an incomplete day stays pending."""
    longest = max(delay(context, instrument.provider), delay(context, instrument.fallback_provider))
    return longest + dt.timedelta(minutes=context.settings.grace_minutes)


def last_waited_out(calendar: Calendar, moment: dt.datetime, patience: dt.timedelta) -> int:
    """The last day whose bars we have, at that moment, waited long enough for."""
    return calendar.last_closed(moment - patience)


def last_settled(context: Context, instrument: Instrument, calendar: Calendar) -> int:
    """The last day that is judged with whatever bars it has.

    Our own downtime does not make a day missing: the provider must have been asked for it.
    """
    asked = context.clock()
    if instrument.provider != "none":
        asked = min(asked, instrument.asked_at or instrument.provider_since)
    return last_waited_out(calendar, asked, patience(context, instrument))


def expected_days(context: Context, instrument: Instrument, calendar: Calendar) -> range:
    """The closed days that should have bars: the span of those we hold, and all since watching."""
    closed = calendar.last_closed(min(context.clock(), instrument.retired_at or context.clock()))
    first, last = closed + 1, -1
    if instrument.first_day and instrument.last_day:
        first = calendar.index_from(instrument.first_day)
        last = min(calendar.index_through(instrument.last_day), closed)
    watched_from = calendar.last_closed(instrument.provider_since) + 1
    if instrument.provider != "none" and watched_from <= closed:
        first, last = min(first, watched_from), closed
    return range(first, max(first, last + 1))


def latest_close(calendar: Calendar, members: Sequence[Instrument], now: dt.datetime) -> int:
    """The last close or, where nobody owes us bars, the last one that has any."""
    closed = calendar.last_closed(now)
    last_days = [one.last_day for one in members if one.last_day]
    if not last_days or any(one.is_fetched for one in members):
        return closed
    return min(closed, calendar.index_through(max(last_days)))
