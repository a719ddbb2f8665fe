"""Runs a scan, which gives each new or changed trading day a verdict: normal or abnormal.

The portfolios' results are then brought up to date. An error in one instrument does not stop the
others.
"""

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
    """Return about how many days a scan of these instruments has to check.

    `part` limits the count to the latest closes, or to long histories.
    """
    return sum(_days_due(context, instrument, part) for instrument in instruments)


def _days_due(context: Context, instrument: Instrument, part: ScanPart) -> int:
    """Return about how many of one instrument's days the given part of a scan has to check.

    `part` is "closes" for the latest days, "history" for a backlog of over five days, or "all". An
    instrument with an error counts as at least one day, except in "history", so that a scan runs
    and either records the error or clears it.
    """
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
    if part == "closes" and is_long:  # any scan error is left for the backfill to clear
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
    """Work out and store verdicts for the instruments' new or changed days, then update portfolios.

    `part` limits the scan to the latest closes, or to long histories. An instrument whose bars or
    parameters change during the scan is scanned again, up to five times in all. Counts and errors
    are recorded in `work`.
    """
    calendars = {instrument.calendar for instrument in instruments}
    for _ in range(_MOST_ROUNDS):
        changed_ids = _ScanRound(context, work, part).run(instruments, engine)
        if not changed_ids or work.should_stop():
            break
        with context.database.read() as connection:
            instruments = [fund for fund in get_instruments(connection) if fund.id in changed_ids]
    else:
        for instrument in instruments:
            work.fail(instrument.symbol, "Its bars kept changing during the scan. Scan again.")
    assess_portfolios(context, work, part="all" if part == "history" else part)
    for name in sorted(calendars):
        with suppress(BrokenCalendar):  # its instruments report the fault
            context.calendars.keep_copy(name)


def packed_for_calendar(context: Context, instrument: Instrument) -> Instrument:
    """Return the instrument, after rebuilding its per-day arrays of bars if its calendar changed.

    Those arrays are a stored copy of its bars, laid out by the calendar's trading hours. Raise
    `Conflict` if its stored parameters are invalid.
    """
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


class _DaysToScan(NamedTuple):
    """An instrument with the calendar indexes of the days that a scan must check."""

    instrument: Instrument
    calendar: Calendar
    days: range


@dataclass
class _ScanRound:
    """One pass of a scan, which works out and stores the verdicts of some instruments' due days."""

    context: Context
    work: Work
    part: ScanPart = "all"
    # By instrument id: the first of the days that are judged ahead of its backfill.
    ahead: dict[int, dt.date] = field(default_factory=dict)
    changed_ids: set[int] = field(default_factory=set)  # their bars or parameters changed meanwhile
    failed: dict[int, str] = field(default_factory=dict)

    def run(self, instruments: Sequence[Instrument], engine: Engine) -> set[int]:
        """Scan the instruments, and return the ids of those whose inputs changed meanwhile.

        The inputs are an instrument's bars and parameters.
        """
        due = list(self._prepared(instruments))
        done, total = 0, sum(len(to_scan.days) for to_scan in due)
        for batch in self._in_batches(engine.judge(self._tasks(due))):
            together_or_alone(
                batch, self._store, lambda judged, error: self._fail(judged.chunk.instrument, error)
            )
            done += sum(judged.chunk.days_checked for judged in batch)
            self.work.progress(done, total)
        if not self.work.should_stop():
            # Days judged ahead of a backfill do not show that a fault in earlier days has gone.
            fully_scanned = [
                fund for fund in instruments if fund.id in self.failed or fund.id not in self.ahead
            ]
            record_errors(self.context, fully_scanned, self.failed)
        return self.changed_ids

    def _prepared(self, instruments: Sequence[Instrument]) -> Iterator[_DaysToScan]:
        """Yield each instrument with the days to scan, or record its error and skip it.

        If `part` is "closes", an instrument with a long history still to scan gets only its latest
        days.
        """
        context = self.context
        for instrument in instruments:
            try:
                packed = packed_for_calendar(context, instrument)
                calendar = context.calendars.get(packed.calendar)
                if self.part == "closes" and is_backfilling(context, packed, calendar):
                    days = days_ahead(context, packed, calendar)
                    self.ahead[packed.id] = calendar.day(days.start)
                    yield _DaysToScan(packed, calendar, days)
                    continue
                if _starts_afresh(packed, calendar):
                    packed = withdraw_outside_span(context, packed, calendar, self.work.counts)
                yield _DaysToScan(packed, calendar, days_to_check(context, packed, calendar))
            except Exception as error:
                self._fail(instrument, error)

    def _tasks(self, due: Sequence[_DaysToScan]) -> Iterator[tuple[PlannedDays, JudgingTask]]:
        """Yield each run of days to scan, paired with the task that computes its verdicts.

        Instruments with at most five days go first, and their bars are read in groups. Long
        histories follow.
        """
        by_days = defaultdict(list)
        for to_scan in sorted(due, key=lambda to_scan: to_scan.instrument.id in self.ahead):
            if 0 < len(to_scan.days) <= FEW_DAYS:
                by_days[to_scan.calendar, to_scan.days].append(to_scan.instrument)
        for (calendar, days), members in by_days.items():
            for start in range(0, len(members), _PLANNED_TOGETHER):
                group = members[start : start + _PLANNED_TOGETHER]
                yield from (
                    (planned, planned.task) for planned in self._planned(group, calendar, days)
                )
        for to_scan in due:
            if len(to_scan.days) > FEW_DAYS:
                yield from self._backfill_tasks(to_scan)

    def _planned(
        self, group: list[Instrument], calendar: Calendar, days: range
    ) -> list[PlannedDays]:
        """Read a group of instruments' bars for the same days, and return their tasks to compute.

        An instrument that raises an error is recorded as failed, and left out.
        """
        plans: list[PlannedDays] = []
        together_or_alone(
            group,
            lambda instruments: plans.extend(
                plan_together(self.context, instruments, calendar, days)
            ),
            self._fail,
        )
        return plans

    def _backfill_tasks(self, due: _DaysToScan) -> Iterator[tuple[PlannedDays, JudgingTask]]:
        """Yield one instrument's long history as runs of days, each with the task that scans it.

        Stop early if the instrument fails, or if its bars or parameters change.
        """
        try:
            for planned in plan(self.context, *due):
                if not self._can_continue(due.instrument):
                    break
                yield planned, planned.task
        except Exception as error:
            self._fail(due.instrument, error)

    def _in_batches(
        self, results: Iterable[tuple[PlannedDays, Result]]
    ) -> Iterator[list[JudgedDays]]:
        """Group tasks' results into batches of 50 days or more, to be stored one per transaction.

        At a close each instrument has one day, and a transaction for each would cost too much. The
        last batch may be smaller.
        """
        batch: list[JudgedDays] = []
        for planned, result in results:
            if self.work.should_stop():
                return
            batch.append(JudgedDays(planned, result))
            if sum(judged.chunk.days_checked for judged in batch) >= _DAYS_PER_TRANSACTION:
                yield batch
                batch = []
        yield batch

    def _store(self, batch: Sequence[JudgedDays]) -> None:
        if storable := [judged for judged in batch if self._can_continue(judged.chunk.instrument)]:
            self.changed_ids |= commit(self.context, storable, self.work.counts, self.ahead)

    def _can_continue(self, instrument: Instrument) -> bool:
        """Return whether the instrument has neither failed nor changed during this pass.

        Once some of its days could not be stored, no later days may be, or days would be skipped.
        """
        return instrument.id not in self.changed_ids and instrument.id not in self.failed

    def _fail(self, instrument: Instrument, error: Exception) -> None:
        """Record an instrument's error, or raise it if it is an outage of the database."""
        raise_if_outage(error)
        self.failed[instrument.id] = describe(error)
        if not isinstance(error, NotFound):  # removed meanwhile
            self.work.fail(instrument.symbol, describe(error))


def _starts_afresh(instrument: Instrument, calendar: Calendar) -> bool:
    """Return whether the method, parameters or calendar have changed since the last scan."""
    return instrument.scanned_with not in (None, method_signature(instrument, calendar))
