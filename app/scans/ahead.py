"""Lets an instrument's latest days be judged before its long history is (the backfill).

A verdict rests on bars alone, and not on earlier verdicts, so days can be judged in any order. When
the backfill reaches those days, it finds their verdicts current and passes over them.
"""

import datetime as dt
from dataclasses import replace

import sqlalchemy as sa

from app.context import Context
from app.core.batches import FEW_DAYS
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument
from app.scans.planning import days_to_check, method_signature
from app.scans.tables import verdicts

_MOST_DAYS_AHEAD = 40  # after downtime
_MOST_DAYS_LATE = 15  # older bars that change are history, and wait for the backfill
_OLD = dt.timedelta(days=30)


def is_backfilling(context: Context, instrument: Instrument, calendar: Calendar) -> bool:
    """Return whether the instrument has over five days to judge, as when loading its history."""
    return len(days_to_check(context, instrument, calendar)) > FEW_DAYS


def is_old_history(instrument: Instrument, day: dt.date) -> bool:
    """Return whether a new instrument has only imported bars that end over 30 days before `day`.

    Such an instrument has nothing recent to report.
    """
    is_new_from_files = not (instrument.backfilled or instrument.is_fetched)
    return is_new_from_files and (instrument.last_day or day) < day - _OLD


def ahead_signature(instrument: Instrument, calendar: Calendar) -> str:
    """Return a text that changes with the instrument's bars, parameters, calendar or method.

    Verdicts that were made ahead of the backfill are out of date once it changes.
    """
    return f"{method_signature(instrument, calendar)} {instrument.bars_version}"


def as_if_backfilled(instrument: Instrument, calendar: Calendar) -> Instrument | None:
    """Return a copy of the instrument as if its backfill had reached the days judged ahead of it.

    Code that asks what is still to be judged can then be asked about the latest days. Return None
    if no days were judged ahead, if their verdicts are out of date, or if the backfill has passed
    them.
    """
    if instrument.ahead_with is None or instrument.ahead_with != ahead_signature(
        instrument, calendar
    ):
        return None
    signature = method_signature(instrument, calendar)
    reached = instrument.scan_from if instrument.scanned_with == signature else None
    if reached and instrument.ahead_until and reached >= instrument.ahead_until:
        return None  # the backfill has passed them
    return replace(instrument, scan_from=instrument.ahead_until, scanned_with=signature)


def has_days_ahead(context: Context, instrument: Instrument, calendar: Calendar) -> bool:
    """Return whether a backfilling instrument's latest days are yet to be judged."""
    if is_old_history(instrument, calendar.day(calendar.last_closed(context.clock()))):
        return False
    caught_up = as_if_backfilled(instrument, calendar)
    return caught_up is None or bool(days_to_check(context, caught_up, calendar))


def days_ahead(context: Context, instrument: Instrument, calendar: Calendar) -> range:
    """Return the calendar indexes of the latest days, to be judged ahead of the backfill.

    The range reaches back over days that closed, or whose bars arrived, recently: 40 days at most.
    """
    due = days_to_check(context, instrument, calendar)
    if instrument.backfilled:
        last_judged = sa.select(sa.func.max(verdicts.c.date)).filter_by(instrument_id=instrument.id)
        with context.database.read() as connection:
            last = connection.execute(last_judged).scalar()
        first = min(due.stop - FEW_DAYS, calendar.index_through(last) + 1 if last else due.stop)
        # Until the backfill reaches the instrument, `scan_from` is its first day with new bars.
        changed = calendar.index_from(instrument.scan_from or dt.date.min)
        first = min(first, changed) if changed >= due.stop - _MOST_DAYS_LATE else first
    else:
        first = min(due.stop - 1, calendar.last_closed(instrument.provider_since) + 1)
    return range(max(first, due.start, due.stop - _MOST_DAYS_AHEAD), due.stop)
