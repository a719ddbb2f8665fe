"""Works out from stored state which days need a verdict."""

import datetime as dt
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import sqlalchemy as sa

from app.bars.days import StoredDay, days_before, days_of_each
from app.bars.last_prints import OddPrint, odd_last_print
from app.bars.timing import expected_days, last_settled
from app.context import Context
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument
from app.markets.parameters import Parameters
from app.prices.action_store import actions_of_each, knowledge_of
from app.prices.actions import Action
from app.prices.misprints import refuted_prints
from app.prices.returns import DAYS_NEEDED
from app.risk.forecast import LONG_ABSENCE
from app.scans.judging import METHOD_VERSION, JudgingTask
from app.scans.store import StoredRevision, current_among, revisions_of_each
from app.scans.windows import SPARE_DAYS, WindowBuilder, enters_windows, fingerprint

CHUNK_DAYS = 125


@dataclass(frozen=True)
class PlannedDays:
    """Consecutive days of one instrument, judged in one task and stored in one transaction."""

    instrument: Instrument  # as it was when the bars were read
    calendar: Calendar
    first: dt.date
    resume: dt.date  # the next trading day
    is_last: bool
    days_checked: int
    task: JudgingTask

    @property
    def span(self) -> tuple[dt.date, dt.date]:
        return self.first, self.resume - dt.timedelta(days=1)


class _Record(NamedTuple):
    """What is stored that bears on a chunk."""

    instrument: Instrument
    history: list[StoredDay]
    actions: Sequence[Action]
    days: dict[dt.date, StoredDay]
    verdicts: dict[dt.date, StoredRevision]
    misprints: dict[dt.date, OddPrint]


def method_signature(instrument: Instrument, calendar: Calendar) -> str:
    return _signature(METHOD_VERSION, instrument.parameters, calendar.signature)


@lru_cache(maxsize=256)
def _signature(version: int, parameters: Parameters, calendar: str) -> str:
    return fingerprint(version, parameters.model_dump_json(), calendar)


def days_to_check(context: Context, instrument: Instrument, calendar: Calendar) -> range:
    """Closed days whose verdict may be absent or out of date."""
    expected = expected_days(context, instrument, calendar)
    if instrument.scan_from and instrument.scanned_with == method_signature(instrument, calendar):
        expected = range(
            max(expected.start, calendar.index_from(instrument.scan_from)), expected.stop
        )
    with_bars = calendar.index_through(instrument.last_day or dt.date.min)
    last = max(with_bars, last_settled(context, instrument, calendar))
    return range(expected.start, min(expected.stop, last + 1))


def plan(
    context: Context,
    instrument: Instrument,
    calendar: Calendar,
    span: range,
    *,
    recompute: bool = False,
    explain: bool = True,
    reader: sa.Connection | None = None,
) -> Iterator[PlannedDays]:
    """Chunks in date order, up to the first pending day.

    Days whose stored verdict has the right fingerprint are left out, unless told to `recompute`.
    A `reader` is a connection to read on, in place of one of its own for each chunk.
    """
    for start in span[::CHUNK_DAYS]:
        indexes = range(start, min(start + CHUNK_DAYS, span.stop))
        with nullcontext(reader) if reader else context.database.read() as connection:
            read = partial(_read_records, connection, context, [instrument], calendar)
            (record,) = read(indexes, recompute)
            if start == span.start and (odd_day := _odd_day_before(record, calendar, indexes)):
                indexes = range(calendar.index_through(odd_day), indexes.stop)
                (record,) = read(indexes, recompute)
        chunk = _chunk(
            context, record, calendar, indexes, ends_span=indexes.stop == span.stop, explain=explain
        )
        if chunk:
            yield chunk
        if chunk is None or chunk.is_last:
            return


def plan_together(
    context: Context, instruments: Sequence[Instrument], calendar: Calendar, span: range
) -> list[PlannedDays]:
    """`plan` for instruments that have the same few days to check, in one chunk each."""
    with context.database.read() as connection:
        records = _read_records(connection, context, instruments, calendar, span, recompute=False)
    chunks: list[PlannedDays] = []
    for record in records:
        if _odd_day_before(record, calendar, span):
            chunks += plan(context, record.instrument, calendar, span)
        elif chunk := _chunk(context, record, calendar, span, ends_span=True, explain=True):
            chunks.append(chunk)
    return chunks


def _odd_day_before(record: _Record, calendar: Calendar, indexes: range) -> dt.date | None:
    """Return the last day before these if its last price is odd, so that it is checked again."""
    for eve in record.history[-1:]:
        is_recent = indexes.start - calendar.index_through(eve.date) <= LONG_ABSENCE
        if is_recent and odd_last_print(eve.packed):
            return eve.date
    return None


def _read_records(
    connection: sa.Connection,
    context: Context,
    instruments: Sequence[Instrument],
    calendar: Calendar,
    indexes: range,
    recompute: bool,
) -> list[_Record]:
    """One query for each instrument's window, and three for them all."""
    first, last = _first_date(calendar, indexes), calendar.day(indexes[-1])
    histories = {one.id: _history(connection, one, calendar, first) for one in instruments}
    oldest = {key: history[0].date if history else first for key, history in histories.items()}
    actions = actions_of_each(connection, histories, min(oldest.values()), last)
    days = days_of_each(connection, histories, first, last)
    revisions = {} if recompute else revisions_of_each(connection, histories, first, last)
    closed = calendar.last_closed(context.clock())
    return [
        _Record(
            one,
            histories[one.id],
            [action for action in actions[one.id] if action.date >= oldest[one.id]],
            {day.date: day for day in days[one.id]},
            current_among(revisions.get(one.id, {})),
            refuted_prints(connection, one, calendar, histories[one.id] + days[one.id], closed),
        )
        for one in instruments
    ]


def _first_date(calendar: Calendar, indexes: range) -> dt.date:
    """The day after the last trading day before them, to catch one that has become a holiday."""
    return calendar.day(max(indexes.start - 1, 0)) + dt.timedelta(days=min(indexes.start, 1))


def _chunk(
    context: Context,
    record: _Record,
    calendar: Calendar,
    indexes: range,
    *,
    ends_span: bool,
    explain: bool,
) -> PlannedDays | None:
    """None if the first of the days is pending."""
    instrument = record.instrument
    settled = last_settled(context, instrument, calendar)
    knowledge = knowledge_of(instrument)
    walk = WindowBuilder(
        calendar, instrument.parameters, record.actions, knowledge, record.misprints
    )
    for day in record.history:
        walk.pass_day(day)
    cases, checked = [], 0
    for index in indexes:
        found = record.days.get(calendar.day(index))
        case = walk.case(index, found)
        is_whole = found and found.bar_count == calendar.bar_counts[index] and not case.halted
        if index > settled and not is_whole:
            break
        checked += 1
        current = record.verdicts.get(case.draft.date)
        if current is None or current.fingerprint != case.draft.fingerprint:
            cases.append(case)
    if not checked:
        return None
    days = walk.days if any(case.latest is not None for case in cases) else []
    return PlannedDays(
        instrument,
        calendar,
        first=_first_date(calendar, indexes),
        resume=calendar.day(indexes.start + checked),
        is_last=ends_span or checked < len(indexes),
        days_checked=checked,
        task=JudgingTask(instrument.parameters, days, cases, explain),
    )


def _history(
    connection: sa.Connection, instrument: Instrument, calendar: Calendar, before: dt.date
) -> list[StoredDay]:
    """The days that a verdict on `before` rests on, oldest first.

    Those are the latest with any bars, for the forecast, and enough usable ones for the window.
    """
    parameters = instrument.parameters

    def collect(
        wanted: int, before: dt.date, max_missing: float | None, counts: Callable[[StoredDay], bool]
    ) -> list[StoredDay]:
        found: list[StoredDay] = []
        while len(found) < wanted:
            size = wanted - len(found)
            batch = days_before(connection, instrument, before, size, max_missing)
            found += filter(counts, batch)
            if len(batch) < size:
                break
            before = batch[-1].date
        return found

    def is_usable(day: StoredDay) -> bool:
        return enters_windows(day, calendar, parameters)

    def has_bars(day: StoredDay) -> bool:
        return day.bar_count > 0 and day.date in calendar.sessions

    days = collect(DAYS_NEEDED + SPARE_DAYS, before, None, has_bars)
    if len(days) == DAYS_NEEDED + SPARE_DAYS:
        lacking = parameters.window - 1 + SPARE_DAYS - sum(map(is_usable, days))
        days += collect(lacking, days[-1].date, parameters.max_missing, is_usable)
    return days[::-1]
