"""Reports each instrument's current status: its latest signal, its errors and how late it is."""

import datetime as dt
from dataclasses import dataclass

import sqlalchemy as sa

from app.alerts.signals import Signal, SignalMemory, latest_signals
from app.bars.timing import last_day_past_wait, patience
from app.context import Context
from app.core.database import raise_if_outage
from app.core.errors import describe
from app.core.paging import Selection, every_item
from app.fetching.feeds import feed_errors
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument, get_instruments

# By calendar and providers: the time, the calendar, and the last day whose verdict is due.
_DueDayCache = dict[tuple[str, ...], tuple[dt.datetime, Calendar, int]]


@dataclass(frozen=True)
class Standing:
    """The current status of one instrument: its latest signal, its errors and how late it is."""

    instrument: Instrument
    signal: Signal | None
    fetch_error: str | None
    days_behind: int  # closes since the last day with bars, past the provider's delay and grace
    overdue: bool  # a verdict should have come by now, and has not
    fault: str | None = None  # why it cannot be scanned

    @property
    def urgency(self) -> int:
        """Return the instrument's rank for sorting by need of attention, from 0 (most) to 6.

        A loss or downside alert is 0, a data problem 3, a normal day 5 and a retired instrument 6.
        An out-of-date signal ranks as a data problem, whatever it says.
        """
        signal = self.signal
        if self.instrument.retired:
            return 6
        if signal and not signal.stale and (signal.loss_alert or signal.downside_alert):
            return 0
        if signal and not signal.stale and (signal.status == "abnormal" or signal.suspected_split):
            return 1
        if signal and not signal.stale and signal.short_event:
            return 2
        if signal is None or signal.stale or self.fetch_error or self.fault:
            return 3
        return 4 if signal.status == "not_evaluated" else 5


def standings(
    connection: sa.Connection,
    context: Context,
    symbol: str | None = None,
    memory: SignalMemory | None = None,
) -> list[Standing]:
    """Return the current status of every instrument, or only of the instrument `symbol`.

    `memory` is an optional cache of signals, for a caller that asks repeatedly.
    """
    now = context.clock()
    instruments = get_instruments(connection, [symbol] if symbol else [])
    latest = every_item(
        lambda page: latest_signals(connection, page, now, memory=memory), Selection(symbol)
    )
    signals = {signal.symbol: signal for signal in latest}
    errors = feed_errors(connection, instruments)
    due_days: _DueDayCache = {}
    return [
        _standing(
            context, instrument, signals.get(instrument.symbol), errors.get(instrument.id), due_days
        )
        for instrument in instruments
    ]


def _standing(
    context: Context,
    instrument: Instrument,
    signal: Signal | None,
    fetch_error: str | None,
    due_days: _DueDayCache,
) -> Standing:
    try:
        days_behind, overdue = _lateness(context, instrument, signal, due_days)
    except Exception as error:  # one instrument's error must not fail the whole list
        raise_if_outage(error)
        return Standing(instrument, signal, fetch_error, 0, False, describe(error))
    return Standing(instrument, signal, fetch_error, days_behind, overdue, instrument.scan_error)


def _lateness(
    context: Context, instrument: Instrument, signal: Signal | None, due_days: _DueDayCache
) -> tuple[int, bool]:
    """Return how many closes the instrument's bars are behind, and whether a verdict is overdue.

    `due_days` caches the last day that is due, for instruments of the same calendar and providers.
    """
    if instrument.retired:
        return 0, False
    key = instrument.calendar, instrument.provider, instrument.fallback_provider
    if key not in due_days:
        now, calendar = context.clock(), context.calendars.get(instrument.calendar)
        due_days[key] = (
            now,
            calendar,
            last_day_past_wait(calendar, now, patience(context, instrument)),
        )
    now, calendar, due = due_days[key]
    last_with_bars = calendar.index_through(instrument.last_day or instrument.created_at.date())
    if instrument.provider == "none":  # no bars are expected, but the stored ones need verdicts
        if instrument.last_day is None:
            return 0, False
        due = min(due, last_with_bars)
    expected_by = instrument.created_at + dt.timedelta(hours=1)
    return max(due - last_with_bars, 0), signal.date < calendar.day(
        due
    ) if signal else now > expected_by
