"""Says when a closed day's bars are due, and when to stop waiting for the missing ones."""

import datetime as dt
from collections.abc import Sequence

from app.context import Context
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument

# Alpaca's free plan holds SIP bars back 15 minutes; Shanghai trades on until 15:30.
_DELAY_MINUTES = {"alpaca": 20, "yahoo": 30, "tencent": 40, "sina": 40}


def delay(context: Context, provider: str) -> dt.timedelta:
    """Return how long after a close the provider is expected to have that day's bars."""
    configured = context.settings.provider_delay_minutes
    return dt.timedelta(minutes=configured.get(provider, _DELAY_MINUTES.get(provider, 0)))


def patience(context: Context, instrument: Instrument) -> dt.timedelta:
    """Return how long after the close to wait for a day's missing bars before doing without them.

    That is the usual delay of the instrument's provider or of its fallback provider, whichever is
    longer, plus the `grace_minutes` setting.
    """
    longest = max(delay(context, instrument.provider), delay(context, instrument.fallback_provider))
    return longest + dt.timedelta(minutes=context.settings.grace_minutes)


def last_day_past_wait(calendar: Calendar, moment: dt.datetime, patience: dt.timedelta) -> int:
    """Return the calendar index of the last day that closed at least `patience` before `moment`."""
    return calendar.last_closed(moment - patience)


def last_settled(context: Context, instrument: Instrument, calendar: Calendar) -> int:
    """Return the calendar index of the last day whose missing bars are no longer waited for.

    That is the last day that closed at least `patience` (the provider's delay plus a grace period)
    before the provider was last asked for bars, or before now if there is no provider. So our own
    downtime does not make a day missing. Days up to it are assessed with whatever bars they have.
    """
    asked = context.clock()
    if instrument.provider != "none":
        asked = min(asked, instrument.asked_at or instrument.provider_since)
    return last_day_past_wait(calendar, asked, patience(context, instrument))


def expected_days(context: Context, instrument: Instrument, calendar: Calendar) -> range:
    """Return the calendar indexes of the past trading days for which an instrument needs bars.

    They run from its first stored day to its last. If it has a data provider, they also include
    every trading day that has ended since that provider was set, until the instrument is retired.
    """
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
    """Return the calendar index of the latest trading day to report on for some instruments.

    That is the last day whose trading has ended by `now`. If none of `members` is fetched from a
    data provider, it is no later than the last day for which any of them has bars.
    """
    closed = calendar.last_closed(now)
    last_days = [instrument.last_day for instrument in members if instrument.last_day]
    if not last_days or any(instrument.is_fetched for instrument in members):
        return closed
    return min(closed, calendar.index_through(max(last_days)))
