"""Stores what a scan has judged: verdicts, alerts and webhook events in one transaction."""

import datetime as dt
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress, groupby
from typing import NamedTuple

import sqlalchemy as sa

from app.alerts.outages import end_scan_fault, raise_scan_fault
from app.alerts.raising import alerts_around, reconcile_alerts
from app.bars.timing import expected_days, last_waited_out, patience
from app.context import Context
from app.core.errors import NotFound
from app.jobs.worker_pool import Result
from app.markets.calendar import Calendar
from app.markets.calendars import BrokenCalendar
from app.markets.instruments import (
    Instrument,
    lock_instrument,
    lock_instruments,
    update_instrument,
    update_instruments,
)
from app.portfolios.outdating import outdate_holders
from app.scans.ahead import ahead_signature
from app.scans.planning import PlannedDays, method_signature
from app.scans.store import VerdictWriter, revisions_of_each, store_verdicts
from app.scans.verdict import Verdict

_ONE_DAY = dt.timedelta(days=1)


class JudgedDays(NamedTuple):
    chunk: PlannedDays
    result: Result


class _Sound(NamedTuple):
    """Judged on the bars and parameters that still stand."""

    instrument: Instrument  # as it is now
    chunk: PlannedDays
    verdicts: list[Verdict]
    ahead_from: dt.date | None  # if these days go ahead of its backfill


def commit(
    context: Context,
    batch: Sequence[JudgedDays],
    counts: Counter[str],
    ahead: Mapping[int, dt.date] | None = None,
) -> set[int]:
    """Store judged days. Return the ids of instruments that have changed since they were read.

    `ahead` has, by id, the first day of each instrument whose days go ahead of its backfill.
    """
    overtaken: set[int] = set()
    done: Counter[str] = Counter()  # counted only once it is committed
    with context.database.write() as connection:
        locked = lock_instruments(connection, [one.chunk.instrument for one in batch])
        sound = []
        for chunk, result in batch:
            if isinstance(result, Exception):
                raise result
            instrument = locked[chunk.instrument.id]
            if _premises(instrument) == _premises(chunk.instrument):
                sound.append(_Sound(instrument, chunk, result, (ahead or {}).get(instrument.id)))
            else:
                overtaken.add(instrument.id)
        first_changes: dict[int, dt.date] = {}
        # Chunks of the same days are those of different instruments.
        for (calendar, span), alike in groupby(
            sound, lambda one: (one.chunk.calendar, one.chunk.span)
        ):
            now = context.clock()
            done.update(
                _store_together(connection, list(alike), calendar, span, now, first_changes)
            )
        outdate_holders(connection, first_changes)
    counts.update(done)
    return overtaken


def withdraw_outside_span(
    context: Context, instrument: Instrument, calendar: Calendar, counts: Counter[str]
) -> Instrument:
    """Deleting an instrument's first or last days leaves verdicts that no scan would reach."""
    with context.database.write() as connection:
        instrument, now = lock_instrument(connection, instrument), context.clock()
        expected = expected_days(context, instrument, calendar)
        ends = [calendar.day(index) for index in (*expected[:1], *expected[-1:])]
        ends += filter(None, (instrument.first_day, instrument.last_day))
        spans = [(dt.date.min, dt.date.max)]
        if ends:
            spans = [(dt.date.min, min(ends) - _ONE_DAY), (max(ends) + _ONE_DAY, dt.date.max)]
        for span in spans:
            changes = store_verdicts(connection, instrument, calendar, span, None, now)
            raised = reconcile_alerts(connection, instrument, calendar, changes, now)
            counts.update(raised, withdrawn=len(changes))
            if changes:
                outdate_holders(connection, {instrument.id: changes[0].date})
        update_instrument(connection, instrument, scanned_with=None)
    return replace(instrument, scanned_with=None)


def record_errors(
    context: Context, instruments: Sequence[Instrument], errors: Mapping[int, str]
) -> None:
    """`errors` are by instrument id. An instrument that has none loses its old one."""
    for instrument in (one for one in instruments if one.scan_error or one.id in errors):
        error, now = errors.get(instrument.id), context.clock()
        is_lasting = instrument.scan_error or _is_late(context, instrument)
        with suppress(NotFound), context.database.write() as connection:  # removed meanwhile
            locked = lock_instrument(connection, instrument)
            update_instrument(connection, locked, scan_error=error)
            if error and is_lasting:
                raise_scan_fault(connection, locked, error, now)
            elif not error:
                end_scan_fault(connection, locked, now)


def _is_late(context: Context, instrument: Instrument) -> bool:
    """Until the wait for the last close's bars is over, one failure holds nothing up."""
    try:
        calendar, now = context.calendars.get(instrument.calendar), context.clock()
    except BrokenCalendar:
        return True
    return last_waited_out(calendar, now, patience(context, instrument)) == calendar.last_closed(
        now
    )


def _store_together(
    connection: sa.Connection,
    alike: list[_Sound],
    calendar: Calendar,
    span: tuple[dt.date, dt.date],
    now: dt.datetime,
    first_changes: dict[int, dt.date],
) -> Counter[str]:
    """Adds to `first_changes` each instrument's first day with a new verdict."""
    ids = [one.instrument.id for one in alike]
    revisions, writer = revisions_of_each(connection, ids, *span), VerdictWriter(connection, now)
    changed = [
        writer.store(instrument, calendar, span, verdicts, revisions[instrument.id])
        for instrument, _, verdicts, _ in alike
    ]
    writer.flush()  # alerts read them
    nearby = alerts_around(connection, compress(ids, changed), calendar, span)
    counts: Counter[str] = Counter()
    progress: dict[int, dict[str, object]] = {}
    progress_ahead: dict[int, dict[str, object]] = {}
    for (instrument, chunk, _, ahead_from), changes in zip(alike, changed, strict=True):
        own_alerts = nearby.get(instrument.id)
        counts.update(reconcile_alerts(connection, instrument, calendar, changes, now, own_alerts))
        counts.update(verdicts=len(changes))
        if changes:
            first_changes.setdefault(instrument.id, changes[0].date)
        counts.update(change.verdict.status for change in changes if change.verdict)
        if ahead_from:
            signature = ahead_signature(chunk.instrument, chunk.calendar)
            span_ahead = {"ahead_from": ahead_from, "ahead_until": chunk.resume}
            progress_ahead[instrument.id] = {**span_ahead, "ahead_with": signature}
            continue
        progress[instrument.id] = {
            "scanned_with": method_signature(chunk.instrument, chunk.calendar),
            "scan_from": chunk.resume,
            "backfilled": instrument.backfilled or chunk.is_last,
        }
    update_instruments(connection, progress)
    update_instruments(connection, progress_ahead)
    return counts


def _premises(instrument: Instrument) -> object:
    return instrument.bars_version, instrument.parameters
