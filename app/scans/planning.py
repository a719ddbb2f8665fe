"""Works out which days need a new verdict, and reads the data needed to compute each one."""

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
    """A batch of one instrument's consecutive days, with the data to compute their verdicts.

    The batch is computed as one task, and its verdicts are stored in one transaction.
    """

    instrument: Instrument  # as it was when the bars were read
    calendar: Calendar
    first: dt.date
    resume: dt.date  # the next trading day
    is_last: bool
    days_checked: int
    task: JudgingTask

    @property
    def span(self) -> tuple[dt.date, dt.date]:
        """Return the batch's first and last date, including weekends and holidays at either end."""
        return self.first, self.resume - dt.timedelta(days=1)


class _StoredState(NamedTuple):
    """The stored bars, splits, payouts and verdicts that show which days need a new verdict."""

    instrument: Instrument
    history: list[StoredDay]
    actions: Sequence[Action]
    days: dict[dt.date, StoredDay]
    verdicts: dict[dt.date, StoredRevision]
    misprints: dict[dt.date, OddPrint]


def method_signature(instrument: Instrument, calendar: Calendar) -> str:
    """Return a hash of the method's version, the instrument's parameters and its calendar.

    Every verdict of the instrument must be checked again when the hash changes.
    """
    return _signature(METHOD_VERSION, instrument.parameters, calendar.signature)


@lru_cache(maxsize=256)
def _signature(version: int, parameters: Parameters, calendar: str) -> str:
    return fingerprint(version, parameters.model_dump_json(), calendar)


def days_to_check(context: Context, instrument: Instrument, calendar: Calendar) -> range:
    """Return the calendar indexes of the closed days whose verdict may be absent or out of date."""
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
    """Yield the days in `span` that need a verdict, with their data, in batches of about 125.

    `span` holds calendar indexes, and the batches are in date order. They stop at the first day
    whose bars are incomplete and may still arrive. Days whose stored verdict is up to date are left
    out, unless `recompute` is set.

    With `explain` False, the verdicts will have no explanation or short event. If a `reader`
    connection is given, it is used instead of a new connection for each batch.
    """
    for start in span[::CHUNK_DAYS]:
        indexes = range(start, min(start + CHUNK_DAYS, span.stop))
        with nullcontext(reader) if reader else context.database.read() as connection:
            read = partial(_read_stored_states, connection, context, [instrument], calendar)
            (state,) = read(indexes, recompute)
            if start == span.start and (odd_day := _odd_day_before(state, calendar, indexes)):
                indexes = range(calendar.index_through(odd_day), indexes.stop)
                (state,) = read(indexes, recompute)
        planned = _plan_days(
            context, state, calendar, indexes, ends_span=indexes.stop == span.stop, explain=explain
        )
        if planned:
            yield planned
        if planned is None or planned.is_last:
            return


def plan_together(
    context: Context, instruments: Sequence[Instrument], calendar: Calendar, span: range
) -> list[PlannedDays]:
    """Return each instrument's days in `span` that need a verdict, with the data to compute it.

    `span` holds a few calendar indexes. The result is that of calling `plan` for each instrument,
    but most queries are shared among them.
    """
    with context.database.read() as connection:
        states = _read_stored_states(
            connection, context, instruments, calendar, span, recompute=False
        )
    plans: list[PlannedDays] = []
    for state in states:
        if _odd_day_before(state, calendar, span):
            plans += plan(context, state.instrument, calendar, span)
        elif planned := _plan_days(context, state, calendar, span, ends_span=True, explain=True):
            plans.append(planned)
    return plans


def _odd_day_before(state: _StoredState, calendar: Calendar, indexes: range) -> dt.date | None:
    """Return the last date with bars before the days `indexes`, if its last price is suspicious.

    That day's verdict is checked again, as the next open may prove the price a misprint. Return
    None if its last price is ordinary, or if it is over ten trading days old.
    """
    for previous_day in state.history[-1:]:
        is_recent = indexes.start - calendar.index_through(previous_day.date) <= LONG_ABSENCE
        if is_recent and odd_last_print(previous_day.packed):
            return previous_day.date
    return None


def _read_stored_states(
    connection: sa.Connection,
    context: Context,
    instruments: Sequence[Instrument],
    calendar: Calendar,
    indexes: range,
    recompute: bool,
) -> list[_StoredState]:
    """Read each instrument's bars, splits, payouts and verdicts for the calendar days `indexes`.

    The earlier days that those are compared with are read too. With `recompute`, stored verdicts
    are not read, so every day gets a new one. This usually takes one query for each instrument, and
    three for all of them together.
    """
    first, last = _first_date(calendar, indexes), calendar.day(indexes[-1])
    histories = {
        instrument.id: _history(connection, instrument, calendar, first)
        for instrument in instruments
    }
    oldest = {key: history[0].date if history else first for key, history in histories.items()}
    actions = actions_of_each(connection, histories, min(oldest.values()), last)
    days = days_of_each(connection, histories, first, last)
    revisions = {} if recompute else revisions_of_each(connection, histories, first, last)
    closed = calendar.last_closed(context.clock())
    return [
        _StoredState(
            instrument,
            histories[instrument.id],
            [action for action in actions[instrument.id] if action.date >= oldest[instrument.id]],
            {day.date: day for day in days[instrument.id]},
            current_among(revisions.get(instrument.id, {})),
            refuted_prints(
                connection,
                instrument,
                calendar,
                histories[instrument.id] + days[instrument.id],
                closed,
            ),
        )
        for instrument in instruments
    ]


def _first_date(calendar: Calendar, indexes: range) -> dt.date:
    """Return the date after the last trading day that precedes the calendar days `indexes`.

    If they begin on a Monday, that is usually the Saturday. Starting there catches a date that has
    a verdict but has since become a holiday.
    """
    return calendar.day(max(indexes.start - 1, 0)) + dt.timedelta(days=min(indexes.start, 1))


def _plan_days(
    context: Context,
    state: _StoredState,
    calendar: Calendar,
    indexes: range,
    *,
    ends_span: bool,
    explain: bool,
) -> PlannedDays | None:
    """Return the batch of calendar days `indexes` whose verdict is absent or out of date.

    It stops at the first day whose bars are incomplete and may still arrive, and returns None if
    that is the very first day. `ends_span` says that this is the instrument's last batch, and
    `explain` that its verdicts are to have explanations.
    """
    instrument = state.instrument
    settled = last_settled(context, instrument, calendar)
    knowledge = knowledge_of(instrument)
    builder = WindowBuilder(
        calendar, instrument.parameters, state.actions, knowledge, state.misprints
    )
    for day in state.history:
        builder.pass_day(day)
    days_to_judge, checked = [], 0
    for index in indexes:
        stored_day = state.days.get(calendar.day(index))
        to_judge = builder.case(index, stored_day)
        is_whole = (
            stored_day
            and stored_day.bar_count == calendar.bar_counts[index]
            and not to_judge.halted
        )
        if index > settled and not is_whole:
            break
        checked += 1
        current = state.verdicts.get(to_judge.draft.date)
        if current is None or current.fingerprint != to_judge.draft.fingerprint:
            days_to_judge.append(to_judge)
    if not checked:
        return None
    days = builder.days if any(to_judge.latest is not None for to_judge in days_to_judge) else []
    return PlannedDays(
        instrument,
        calendar,
        first=_first_date(calendar, indexes),
        resume=calendar.day(indexes.start + checked),
        is_last=ends_span or checked < len(indexes),
        days_checked=checked,
        task=JudgingTask(instrument.parameters, days, days_to_judge, explain),
    )


def _history(
    connection: sa.Connection, instrument: Instrument, calendar: Calendar, before: dt.date
) -> list[StoredDay]:
    """Return the earlier stored days that a verdict on the date `before` rests on, oldest first.

    They are the latest days with any bars, for the risk forecast, and enough nearly complete days
    for the outlier test to compare with.
    """
    parameters = instrument.parameters

    def collect(
        wanted: int,
        before: dt.date,
        max_missing: float | None,
        is_wanted: Callable[[StoredDay], bool],
    ) -> list[StoredDay]:
        collected: list[StoredDay] = []
        while len(collected) < wanted:
            size = wanted - len(collected)
            batch = days_before(connection, instrument, before, size, max_missing)
            collected += filter(is_wanted, batch)
            if len(batch) < size:
                break
            before = batch[-1].date
        return collected

    def is_usable(day: StoredDay) -> bool:
        return enters_windows(day, calendar, parameters)

    def has_bars(day: StoredDay) -> bool:
        return day.bar_count > 0 and day.date in calendar.sessions

    days = collect(DAYS_NEEDED + SPARE_DAYS, before, None, has_bars)
    if len(days) == DAYS_NEEDED + SPARE_DAYS:
        lacking = parameters.window - 1 + SPARE_DAYS - sum(map(is_usable, days))
        days += collect(lacking, days[-1].date, parameters.max_missing, is_usable)
    return days[::-1]
