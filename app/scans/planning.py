"""Works out from stored state which days need a verdict."""

import datetime as dt
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from functools import lru_cache

import sqlalchemy as sa

from app.bars.days import StoredDay, days_before, days_between
from app.bars.timing import expected_days, last_settled
from app.context import Context
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument
from app.markets.parameters import Parameters
from app.prices.action_store import actions_between
from app.prices.returns import DAYS_NEEDED
from app.scans.judging import METHOD_VERSION, Task
from app.scans.store import current_verdicts
from app.scans.windows import SPARE_DAYS, Walk, enters_windows, fingerprint

CHUNK_DAYS = 125


@dataclass(frozen=True)
class Chunk:
    """Consecutive days of one instrument, judged in one task and stored in one transaction."""

    instrument: Instrument  # as it was when the bars were read
    calendar: Calendar
    first: dt.date
    resume: dt.date  # the next trading day
    is_last: bool
    days_checked: int
    task: Task

    @property
    def span(self) -> tuple[dt.date, dt.date]:
        return self.first, self.resume - dt.timedelta(days=1)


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
) -> Iterator[Chunk]:
    """Chunks in date order, up to the first pending day.

    Days whose stored verdict has the right fingerprint are left out, unless told to `recompute`.
    A `reader` is a connection to read on, in place of one of its own for each chunk.
    """
    settled = last_settled(context, instrument, calendar)
    for start in span[::CHUNK_DAYS]:
        indexes = range(start, min(start + CHUNK_DAYS, span.stop))
        # From the day after the last trading day, to catch a day that has become a holiday.
        first = calendar.day(max(start - 1, 0)) + dt.timedelta(days=min(start, 1))
        last = calendar.day(indexes[-1])
        with nullcontext(reader) if reader else context.database.read() as connection:
            history = _history(connection, instrument, calendar, first)
            oldest = history[0].date if history else first
            actions = actions_between(connection, instrument, oldest, last)
            stored = {day.date: day for day in days_between(connection, instrument, first, last)}
            known = {} if recompute else current_verdicts(connection, instrument, first, last)
        walk = Walk(calendar, instrument.parameters, actions)
        for day in history:
            walk.pass_day(day)
        cases, checked = [], 0
        for index in indexes:
            found = stored.get(calendar.day(index))
            case = walk.case(index, found)
            is_whole = found and found.bar_count == calendar.bar_counts[index] and not case.halted
            if index > settled and not is_whole:
                break
            checked += 1
            current = known.get(case.draft.date)
            if current is None or current.fingerprint != case.draft.fingerprint:
                cases.append(case)
        if checked:
            days = walk.days if any(case.latest is not None for case in cases) else []
            task = Task(instrument.parameters, days, cases, explain)
            is_last = checked < len(indexes) or indexes.stop == span.stop
            yield Chunk(
                instrument, calendar, first, calendar.day(start + checked), is_last, checked, task
            )
        if checked < len(indexes):
            return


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
