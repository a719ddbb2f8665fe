"""Stores a scan's daily verdicts, with their alerts and notifications, in one transaction."""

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
from app.bars.timing import expected_days, last_day_past_wait, patience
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
    """A run of one instrument's days (`chunk`), with their verdicts or the exception raised."""

    chunk: PlannedDays
    result: Result


class _DaysToStore(NamedTuple):
    """One instrument's new verdicts, whose bars and parameters are unchanged since computing."""

    instrument: Instrument  # as it is now
    planned: PlannedDays
    verdicts: list[Verdict]
    ahead_from: dt.date | None  # set if these days were judged ahead of its backfill


def commit(
    context: Context,
    batch: Sequence[JudgedDays],
    counts: Counter[str],
    ahead: Mapping[int, dt.date] | None = None,
) -> set[int]:
    """Store a batch of newly computed daily verdicts, with their alerts, in one transaction.

    Return the ids of the instruments that were skipped, because their bars or parameters changed
    after being read. What was stored is added to `counts`. `ahead` has the instruments whose latest
    days were scanned before their older history: it maps each id to the first of those days.
    """
    changed_ids: set[int] = set()
    done: Counter[str] = Counter()  # counted only once it is committed
    with context.database.write() as connection:
        locked = lock_instruments(connection, [judged.chunk.instrument for judged in batch])
        to_store = []
        for planned, result in batch:
            if isinstance(result, Exception):
                raise result
            instrument = locked[planned.instrument.id]
            if _scan_inputs(instrument) == _scan_inputs(planned.instrument):
                to_store.append(
                    _DaysToStore(instrument, planned, result, (ahead or {}).get(instrument.id))
                )
            else:
                changed_ids.add(instrument.id)
        first_changes: dict[int, dt.date] = {}
        # Entries that span the same days belong to different instruments.
        for (calendar, span), same_days in groupby(
            to_store, lambda days: (days.planned.calendar, days.planned.span)
        ):
            now = context.clock()
            done.update(
                _store_together(connection, list(same_days), calendar, span, now, first_changes)
            )
        outdate_holders(connection, first_changes)
    counts.update(done)
    return changed_ids


def withdraw_outside_span(
    context: Context, instrument: Instrument, calendar: Calendar, counts: Counter[str]
) -> Instrument:
    """Withdraw the verdicts and alerts dated before the instrument's first day or after its last.

    Such verdicts remain when a user deletes its first or last bars, and no scan would revisit them.
    Return the instrument, marked to be scanned from the start.
    """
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
    """Store each instrument's scan error, or clear its old error if it has none in `errors`.

    `errors` are by instrument id. An error raises an alert if the previous scan failed too, or if
    the deadline for the last close's bars has passed. Clearing the error ends that alert.
    """
    for instrument in (fund for fund in instruments if fund.scan_error or fund.id in errors):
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
    """Return whether the deadline for the last closed day's bars has passed.

    Return True if the calendar is broken. After the deadline one failed scan raises an alert.
    Before it, that takes two in a row.
    """
    try:
        calendar, now = context.calendars.get(instrument.calendar), context.clock()
    except BrokenCalendar:
        return True
    return last_day_past_wait(calendar, now, patience(context, instrument)) == calendar.last_closed(
        now
    )


def _store_together(
    connection: sa.Connection,
    same_days: list[_DaysToStore],
    calendar: Calendar,
    span: tuple[dt.date, dt.date],
    now: dt.datetime,
    first_changes: dict[int, dt.date],
) -> Counter[str]:
    """Store several instruments' verdicts, alerts and scan progress for the same span of days.

    Return the counts of what was stored. Each instrument's first day with a changed verdict is
    added to `first_changes`.
    """
    ids = [days.instrument.id for days in same_days]
    revisions, writer = revisions_of_each(connection, ids, *span), VerdictWriter(connection, now)
    changed = [
        writer.store(instrument, calendar, span, verdicts, revisions[instrument.id])
        for instrument, _, verdicts, _ in same_days
    ]
    writer.flush()  # alerts read them
    nearby = alerts_around(connection, compress(ids, changed), calendar, span)
    counts: Counter[str] = Counter()
    progress: dict[int, dict[str, object]] = {}
    progress_ahead: dict[int, dict[str, object]] = {}
    for (instrument, planned, _, ahead_from), changes in zip(same_days, changed, strict=True):
        instrument_alerts = nearby.get(instrument.id)
        counts.update(
            reconcile_alerts(connection, instrument, calendar, changes, now, instrument_alerts)
        )
        counts.update(verdicts=len(changes))
        if changes:
            first_changes.setdefault(instrument.id, changes[0].date)
        counts.update(change.verdict.status for change in changes if change.verdict)
        if ahead_from:
            signature = ahead_signature(planned.instrument, planned.calendar)
            span_ahead = {"ahead_from": ahead_from, "ahead_until": planned.resume}
            progress_ahead[instrument.id] = {**span_ahead, "ahead_with": signature}
            continue
        progress[instrument.id] = {
            "scanned_with": method_signature(planned.instrument, planned.calendar),
            "scan_from": planned.resume,
            "backfilled": instrument.backfilled or planned.is_last,
        }
    update_instruments(connection, progress)
    update_instruments(connection, progress_ahead)
    return counts


def _scan_inputs(instrument: Instrument) -> object:
    """Return the bars' version and the parameters, which must not change during a scan."""
    return instrument.bars_version, instrument.parameters
