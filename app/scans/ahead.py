"""Lets an instrument's latest days get their verdicts before its older days do.

Working through a long history, oldest day first, is called the backfill. A verdict rests on bars
alone, and not on earlier verdicts, so the latest days need not wait for it. When the backfill
reaches those days, it finds their verdicts up to date and skips them.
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

_MOST_DAYS_AHEAD = 40  # the most days that get verdicts before the backfill, as after downtime
_MOST_DAYS_LATE = 15  # older bars that change are history, and wait for the backfill
_OLD = dt.timedelta(days=30)


def is_backfilling(context: Context, instrument: Instrument, calendar: Calendar) -> bool:
    """Return whether over five of the instrument's days may need a new verdict.

    That is so while its history is being worked through, as after a first import of bars.
    """
    return len(days_to_check(context, instrument, calendar)) > FEW_DAYS


def is_old_history(instrument: Instrument, day: dt.date) -> bool:
    """Return whether a new instrument has only imported bars that end over 30 days before `day`.

    Such an instrument has nothing recent to report.
    """
    is_new_from_files = not (instrument.backfilled or instrument.is_fetched)
    return is_new_from_files and (instrument.last_day or day) < day - _OLD


def ahead_signature(instrument: Instrument, calendar: Calendar) -> str:
    """Return a text that changes with the instrument's bars, parameters, calendar or method.

    It is stored when the latest days get verdicts before the older days do. Those verdicts are out
    of date once the text changes.
    """
    return f"{method_signature(instrument, calendar)} {instrument.bars_version}"


def as_if_backfilled(instrument: Instrument, calendar: Calendar) -> Instrument | None:
    """Return a copy of the instrument that is marked as scanned up to its latest verdicts.

    While a long history is scanned oldest day first (the backfill), the latest days get their
    verdicts early. Given the copy, `days_to_check` lists only the days after those. Return None if
    no days got early verdicts, if those are out of date, or if the backfill has passed them.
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
    """Return whether the latest days still need verdicts while the older history is scanned.

    It is False for a new instrument with only imported bars that end over 30 days ago.
    """
    if is_old_history(instrument, calendar.day(calendar.last_closed(context.clock()))):
        return False
    caught_up = as_if_backfilled(instrument, calendar)
    return caught_up is None or bool(days_to_check(context, caught_up, calendar))


def days_ahead(context: Context, instrument: Instrument, calendar: Calendar) -> range:
    """Return the calendar indexes of the latest days, which get verdicts before older days do.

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
