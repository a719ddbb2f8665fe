"""Judges every day that needs it, and stores verdicts, alerts and webhook events together."""

import datetime as dt
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import sqlalchemy as sa

from app.alerts.raising import reconcile_alerts
from app.bars.days import repack
from app.bars.providers.timing import expected_days
from app.context import Context
from app.core.database import raise_if_outage
from app.core.errors import Conflict, NotFound, describe
from app.jobs.engines import Engine, Result
from app.jobs.runs import Work
from app.markets.calendar import Calendar
from app.markets.instruments import (
    Instrument,
    get_instruments,
    lock_instrument,
    lock_instruments,
    update_instrument,
)
from app.scans.judging import Task
from app.scans.planning import Chunk, days_to_check, method_signature, plan
from app.scans.store import store_verdicts
from app.scans.verdict import Verdict

_MOST_ROUNDS = 5
_DAYS_PER_TRANSACTION = 50
_ONE_DAY = dt.timedelta(days=1)


class Judged(NamedTuple):
    chunk: Chunk
    result: Result


def days_due(context: Context, instruments: Sequence[Instrument]) -> int:
    return sum(_days_due(context, instrument) for instrument in instruments)


def _days_due(context: Context, instrument: Instrument) -> int:
    """A fault counts as a day, so that a scan records it, or finds that it has gone."""
    try:
        calendar = context.calendars.get(instrument.calendar)
        days = len(days_to_check(context, instrument, calendar)) or _starts_afresh(
            instrument, calendar
        )
    except Exception as error:
        raise_if_outage(error)
        return 1
    return max(days, bool(instrument.scan_error or instrument.invalid_parameters))


def scan(context: Context, instruments: Sequence[Instrument], engine: Engine, work: Work) -> None:
    """An instrument whose bars or parameters change under the scan is scanned again."""
    for _ in range(_MOST_ROUNDS):
        overtaken = _scan_round(context, instruments, engine, work)
        if not overtaken or work.should_stop():
            return
        with context.database.read() as connection:
            instruments = [one for one in get_instruments(connection) if one.id in overtaken]
    for instrument in instruments:
        work.fail(instrument.symbol, "Its bars kept changing during the scan. Scan again.")


def packed_for_calendar(context: Context, instrument: Instrument) -> Instrument:
    if instrument.invalid_parameters:
        raise Conflict(
            f"Its stored parameters are invalid ({instrument.invalid_parameters}). "
            f"`rangewatch set {instrument.symbol}` puts those back to their defaults."
        )
    calendar = context.calendars.get(instrument.calendar)
    if instrument.packed_with in (None, calendar.signature):
        return instrument
    with context.database.write() as connection:
        return repack(connection, lock_instrument(connection, instrument), calendar)


def _scan_round(
    context: Context, instruments: Sequence[Instrument], engine: Engine, work: Work
) -> set[int]:
    overtaken: set[int] = set()
    failed: dict[int, str] = {}

    def fail(instrument: Instrument, error: Exception) -> None:
        raise_if_outage(error)
        failed[instrument.id] = describe(error)
        if not isinstance(error, NotFound):
            work.fail(instrument.symbol, describe(error))

    spans = []
    for instrument in instruments:
        try:
            packed = packed_for_calendar(context, instrument)
            calendar = context.calendars.get(packed.calendar)
            if _starts_afresh(packed, calendar):
                packed = _withdraw_outside_span(context, packed, calendar, work.counts)
            spans.append((packed, calendar, days_to_check(context, packed, calendar)))
        except Exception as error:
            fail(instrument, error)

    def tasks() -> Iterator[tuple[Chunk, Task]]:
        for instrument, calendar, span in spans:
            try:
                for chunk in plan(context, instrument, calendar, span):
                    if instrument.id in overtaken or instrument.id in failed:
                        break
                    yield chunk, chunk.task
            except Exception as error:
                fail(instrument, error)

    def store(batch: list[Judged]) -> None:
        sound = [one for one in batch if one.chunk.instrument.id not in overtaken | failed.keys()]
        try:
            overtaken.update(_commit(context, sound, work.counts))
        except Exception as error:
            raise_if_outage(error)
            if len(sound) == 1:
                return fail(sound[0].chunk.instrument, error)
            for one in sound:  # each on its own, so that the fault stays with its instrument
                store([one])
        return None

    done, total = 0, sum(len(span) for _, _, span in spans)
    for batch in _in_batches(engine.judge(tasks()), work):
        store(batch)
        done += sum(one.chunk.days_checked for one in batch)
        work.progress(done, total)
    for name in {calendar.name for _, calendar, _ in spans}:
        context.calendars.keep_copy(name)
    if not work.should_stop():
        _record_errors(context, instruments, failed)
    return overtaken


def _in_batches(results: Iterable[tuple[Chunk, Result]], work: Work) -> Iterator[list[Judged]]:
    """At a close, each instrument has one day, and a transaction for each would cost too much."""
    batch: list[Judged] = []
    for chunk, result in results:
        if work.should_stop():
            return
        batch.append(Judged(chunk, result))
        if sum(one.chunk.days_checked for one in batch) >= _DAYS_PER_TRANSACTION:
            yield batch
            batch = []
    yield batch


def _record_errors(
    context: Context, instruments: Sequence[Instrument], errors: Mapping[int, str]
) -> None:
    if changed := [one for one in instruments if one.scan_error != errors.get(one.id)]:
        with context.database.write() as connection:
            for instrument in changed:
                update_instrument(connection, instrument, scan_error=errors.get(instrument.id))


def _starts_afresh(instrument: Instrument, calendar: Calendar) -> bool:
    return instrument.scanned_with not in (None, method_signature(instrument, calendar))


def _withdraw_outside_span(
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
        update_instrument(connection, instrument, scanned_with=None)
    return replace(instrument, scanned_with=None)


def _commit(context: Context, batch: Sequence[Judged], counts: Counter[str]) -> set[int]:
    """Returns the ids of instruments whose bars or parameters have changed since they were read."""
    overtaken: set[int] = set()
    done: Counter[str] = Counter()
    if not batch:
        return overtaken
    with context.database.write() as connection:
        locked = lock_instruments(connection, [one.chunk.instrument for one in batch])
        for chunk, result in batch:
            if isinstance(result, Exception):
                raise result
            instrument = locked[chunk.instrument.id]
            if _premises(instrument) == _premises(chunk.instrument):
                done.update(_store_chunk(connection, instrument, chunk, result, context.clock()))
            else:
                overtaken.add(instrument.id)
    counts.update(done)
    return overtaken


def _store_chunk(
    connection: sa.Connection,
    instrument: Instrument,
    chunk: Chunk,
    verdicts: list[Verdict],
    now: dt.datetime,
) -> Counter[str]:
    calendar, span = chunk.calendar, (chunk.first, chunk.resume - _ONE_DAY)
    changes = store_verdicts(connection, instrument, calendar, span, verdicts, now)
    counts = reconcile_alerts(connection, instrument, calendar, changes, now)
    update_instrument(
        connection,
        instrument,
        scanned_with=method_signature(chunk.instrument, calendar),
        scan_from=chunk.resume,
        backfilled=instrument.backfilled or chunk.is_last,
    )
    counts.update(verdicts=len(changes))
    counts.update(change.verdict.status for change in changes if change.verdict)
    return counts


def _premises(instrument: Instrument) -> object:
    return instrument.bars_version, instrument.parameters
