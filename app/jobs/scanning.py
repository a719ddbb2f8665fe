"""Judges every day that needs it. One instrument's fault stops no other."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from app.bars.days import repack
from app.context import Context
from app.core.batches import FEW_DAYS
from app.core.database import raise_if_outage
from app.core.errors import Conflict, NotFound, describe
from app.core.isolation import together_or_alone
from app.core.work import Work
from app.jobs.engines import Engine
from app.jobs.portfolios import ScanPart, assess_portfolios
from app.jobs.scan_storing import JudgedDays, commit, record_errors, withdraw_outside_span
from app.jobs.worker_pool import Result
from app.markets.calendar import Calendar
from app.markets.calendars import BrokenCalendar
from app.markets.instruments import Instrument, get_instruments, lock_instrument
from app.scans.ahead import days_ahead, has_days_ahead, is_backfilling
from app.scans.judging import JudgingTask
from app.scans.planning import PlannedDays, days_to_check, method_signature, plan, plan_together

_MOST_ROUNDS = 5
_DAYS_PER_TRANSACTION = 50
_PLANNED_TOGETHER = 50  # instruments


def days_due(context: Context, instruments: Sequence[Instrument], part: ScanPart = "all") -> int:
    """Return about how many days a scan of these instruments has to check."""
    return sum(_days_due(context, instrument, part) for instrument in instruments)


def _days_due(context: Context, instrument: Instrument, part: ScanPart) -> int:
    """A fault counts as a day, so that a scan records it, or finds that it has gone."""
    try:
        calendar = context.calendars.get(instrument.calendar)
        days = len(days_to_check(context, instrument, calendar))
        if not days and _starts_afresh(instrument, calendar):
            days = 1  # there may be verdicts to withdraw
    except Exception as error:
        raise_if_outage(error)
        return 0 if part == "history" else 1
    is_long = days > FEW_DAYS
    if part == "history":
        return days if is_long else 0
    if part == "closes" and is_long:  # its fault, if it has one, is the backfill's to clear
        if not has_days_ahead(context, instrument, calendar):
            return 0
        return FEW_DAYS if instrument.backfilled else 1
    if instrument.scan_error or instrument.invalid_parameters:
        return max(days, 1)
    return days


def scan(
    context: Context,
    instruments: Sequence[Instrument],
    engine: Engine,
    work: Work,
    part: ScanPart = "all",
) -> None:
    """Judge the instruments' days that are due, and then give the portfolios their signals.

    An instrument whose bars or parameters change under the scan is scanned again.
    """
    calendars = {instrument.calendar for instrument in instruments}
    for _ in range(_MOST_ROUNDS):
        overtaken = _ScanRound(context, work, part).run(instruments, engine)
        if not overtaken or work.should_stop():
            break
        with context.database.read() as connection:
            instruments = [one for one in get_instruments(connection) if one.id in overtaken]
    else:
        for instrument in instruments:
            work.fail(instrument.symbol, "Its bars kept changing during the scan. Scan again.")
    assess_portfolios(context, work, part="all" if part == "history" else part)
    for name in sorted(calendars):
        with suppress(BrokenCalendar):  # its instruments say so
            context.calendars.keep_copy(name)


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


class _Due(NamedTuple):
    instrument: Instrument
    calendar: Calendar
    days: range


@dataclass
class _ScanRound:
    context: Context
    work: Work
    part: ScanPart = "all"
    ahead: dict[int, dt.date] = field(default_factory=dict)  # by id: the first day that goes ahead
    overtaken: set[int] = field(default_factory=set)  # ids of those that changed meanwhile
    failed: dict[int, str] = field(default_factory=dict)

    def run(self, instruments: Sequence[Instrument], engine: Engine) -> set[int]:
        """Returns the ids of the instruments that were overtaken."""
        due = list(self._prepared(instruments))
        done, total = 0, sum(len(one.days) for one in due)
        for batch in self._in_batches(engine.judge(self._tasks(due))):
            together_or_alone(
                batch, self._store, lambda one, error: self._fail(one.chunk.instrument, error)
            )
            done += sum(one.chunk.days_checked for one in batch)
            self.work.progress(done, total)
        if not self.work.should_stop():
            # Days that went ahead do not show that a fault in the earlier ones has gone.
            judged = [f for f in instruments if f.id in self.failed or f.id not in self.ahead]
            record_errors(self.context, judged, self.failed)
        return self.overtaken

    def _prepared(self, instruments: Sequence[Instrument]) -> Iterator[_Due]:
        context = self.context
        for instrument in instruments:
            try:
                packed = packed_for_calendar(context, instrument)
                calendar = context.calendars.get(packed.calendar)
                if self.part == "closes" and is_backfilling(context, packed, calendar):
                    days = days_ahead(context, packed, calendar)
                    self.ahead[packed.id] = calendar.day(days.start)
                    yield _Due(packed, calendar, days)
                    continue
                if _starts_afresh(packed, calendar):
                    packed = withdraw_outside_span(context, packed, calendar, self.work.counts)
                yield _Due(packed, calendar, days_to_check(context, packed, calendar))
            except Exception as error:
                self._fail(instrument, error)

    def _tasks(self, due: Sequence[_Due]) -> Iterator[tuple[PlannedDays, JudgingTask]]:
        """Those with a close to judge go first, and are planned in groups. Backfills follow."""
        alike = defaultdict(list)
        for one in sorted(due, key=lambda own: own.instrument.id in self.ahead):
            if 0 < len(one.days) <= FEW_DAYS:
                alike[one.calendar, one.days].append(one.instrument)
        for (calendar, days), members in alike.items():
            for start in range(0, len(members), _PLANNED_TOGETHER):
                group = members[start : start + _PLANNED_TOGETHER]
                yield from ((chunk, chunk.task) for chunk in self._planned(group, calendar, days))
        for one in due:
            if len(one.days) > FEW_DAYS:
                yield from self._tasks_of(one)

    def _planned(
        self, group: list[Instrument], calendar: Calendar, days: range
    ) -> list[PlannedDays]:
        chunks: list[PlannedDays] = []
        together_or_alone(
            group,
            lambda some: chunks.extend(plan_together(self.context, some, calendar, days)),
            self._fail,
        )
        return chunks

    def _tasks_of(self, due: _Due) -> Iterator[tuple[PlannedDays, JudgingTask]]:
        try:
            for chunk in plan(self.context, *due):
                if not self._is_going_on(due.instrument):
                    break
                yield chunk, chunk.task
        except Exception as error:
            self._fail(due.instrument, error)

    def _in_batches(
        self, results: Iterable[tuple[PlannedDays, Result]]
    ) -> Iterator[list[JudgedDays]]:
        """At a close, each instrument has one day, and a transaction each would cost too much."""
        batch: list[JudgedDays] = []
        for chunk, result in results:
            if self.work.should_stop():
                return
            batch.append(JudgedDays(chunk, result))
            if sum(one.chunk.days_checked for one in batch) >= _DAYS_PER_TRANSACTION:
                yield batch
                batch = []
        yield batch

    def _store(self, batch: Sequence[JudgedDays]) -> None:
        if sound := [one for one in batch if self._is_going_on(one.chunk.instrument)]:
            self.overtaken |= commit(self.context, sound, self.work.counts, self.ahead)

    def _is_going_on(self, instrument: Instrument) -> bool:
        """After a chunk that was not stored, no later one may be, or days would be skipped."""
        return instrument.id not in self.overtaken and instrument.id not in self.failed

    def _fail(self, instrument: Instrument, error: Exception) -> None:
        raise_if_outage(error)
        self.failed[instrument.id] = describe(error)
        if not isinstance(error, NotFound):  # removed meanwhile
            self.work.fail(instrument.symbol, describe(error))


def _starts_afresh(instrument: Instrument, calendar: Calendar) -> bool:
    return instrument.scanned_with not in (None, method_signature(instrument, calendar))
