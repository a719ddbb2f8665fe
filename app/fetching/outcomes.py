"""Stores a provider's answer for an instrument, and keeps track of that instrument's fetch."""

import datetime as dt
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from itertools import zip_longest

from app.bars.rows import Rows
from app.bars.store import BarWriter, Held, StoreCounts
from app.fetching import plan
from app.fetching.feeds import Feed
from app.fetching.health import VendorGate
from app.fetching.plan import Timetable
from app.fetching.providers.base import BatchProvider, NotYet, ProviderReply, Request
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument
from app.portfolios.currencies import set_currency
from app.prices.reports import ActionReport, store_reports
from app.prices.storing import IncomingBars, store_on_scale


@dataclass(frozen=True)
class Source:
    """A provider with what one round of fetching needs to call it, such as its rate limiter.

    `delay` is how long after a close the provider has that day's bars.
    """

    name: str
    provider: BatchProvider
    gate: VendorGate
    delay: dt.timedelta
    # Finds a request to test whether the provider is up, avoiding the symbols that it is passed.
    witness: Callable[[Collection[str]], Request | None] = lambda _symbols: None

    def reach(self, timetable: Timetable) -> range:
        """Return the calendar indexes of the trading days that the provider can supply now."""
        calendar, now = timetable.calendar, timetable.now
        return range(
            self.provider.earliest(calendar, now), calendar.last_closed(now - self.delay) + 1
        )


@dataclass(frozen=True)
class FetchState:
    """The progress of one instrument through one round of fetching.

    Days are calendar indexes. The state is immutable, so a failed transaction leaves it as it was.
    """

    instrument: Instrument
    timetable: Timetable
    feed: Feed
    waiting: tuple[Source, ...]  # not yet asked: the provider, and then the fallback
    unresolved_from: int  # earlier days are stored, or given up
    again_from: int | None  # the user wants the days from this one fetched again
    exhausted_before: dict[str, int]  # by provider: missing days before this one are given up
    held: dict[int, Held] = field(default_factory=dict)  # what is stored, by day
    failures: tuple[tuple[Source, Exception], ...] = ()
    problems: tuple[str, ...] = ()
    standing_problems: tuple[str, ...] = ()  # for its status, but not for this run's errors
    shared_problems: tuple[str, ...] = ()  # not this instrument's alone, so reported once a run
    counts: Counter[str] = field(default_factory=Counter)
    can_vanish: bool = True  # false for the drop folder, whose days never get too old to fetch
    owes_actions: bool = False  # its provider has yet to report some splits and distributions
    notes: tuple[str, ...] = ()


def record_answer(
    writer: BarWriter,
    turn: FetchState,
    request: Request,
    answer: ProviderReply | Exception,
    reports: list[ActionReport] | None = None,
) -> FetchState:
    """Store a provider's answer for one instrument, and return the instrument's new fetch state.

    `turn` is the state before the answer, which came from the first provider in `turn.waiting`. An
    error is only noted in the state. Splits and distributions are stored at once or, if `reports`
    is given, appended to that list for the caller to store.
    """
    source = turn.waiting[0]
    state = replace(turn, waiting=turn.waiting[1:])
    if isinstance(answer, NotYet):
        return replace(state, again_from=None, counts=state.counts + Counter(deferred=1))
    if isinstance(answer, Exception):
        return replace(state, failures=(*state.failures, (source, answer)))

    batches = _batches_to_store(source, request, answer)
    stored, notes = _store_bars(writer, state, source, request, answer, batches)
    counts = Counter({f"bars_{name}": count for name, count in stored.numbers().items()})
    report = _action_report(state, source, request, answer)
    if report is not None:
        if reports is None:
            writer.flush()  # the bars and the actions both change the instrument's row
            counts["actions"] = store_reports(writer.connection, [report])
        else:
            reports.append(report)
    if answer.currency:
        set_currency(writer.connection, state.instrument, answer.currency, "vendor")

    problems = [*state.problems, *answer.problems]
    if source.provider.abilities.offers_changes:
        problems += stored.scale_notes(state.instrument.symbol)
    else:
        counts["requests"] = 1
    feed = state.feed
    if answer.cursor is not None:
        feed = replace(feed, cursor=answer.cursor)
    exhausted_before = _exhausted_before(state.timetable, source, request, batches)
    return replace(
        state,
        instrument=_with_days_written(state.instrument, state.timetable.calendar, stored.written),
        feed=feed,
        again_from=None,
        owes_actions=_still_owes_actions(state, source, answer),
        exhausted_before=state.exhausted_before | {source.name: exhausted_before},
        held=state.held | stored.written,
        problems=tuple(problems),
        notes=(*state.notes, *notes),
        standing_problems=(*state.standing_problems, *answer.standing_problems),
        shared_problems=(*state.shared_problems, *answer.shared_problems),
        counts=state.counts + counts,
    )


def _batches_to_store(source: Source, request: Request, reply: ProviderReply) -> list[Rows]:
    """Return the reply's batches of bars, without the bars that must not be stored.

    A vendor's bars are cut off at the last requested close, since its reply may run into a day
    that it has not finished with. If the user asked to fetch days again, the bars before the first
    requested day are dropped too. The drop folder's bars are all kept.
    """
    if source.provider.abilities.offers_changes:
        return reply.batches
    calendar = request.calendar
    first_day = 0 if request.again_from is None else request.first
    begin, end = calendar.opens[first_day], calendar.closes[request.last]
    return [rows.take((rows.times >= begin) & (rows.times < end)) for rows in reply.batches]


def _store_bars(
    writer: BarWriter,
    state: FetchState,
    source: Source,
    request: Request,
    reply: ProviderReply,
    batches: list[Rows],
) -> tuple[StoreCounts, list[str]]:
    """Store batches of a reply's bars, and return the counts of bars and any notes for the user."""
    # The user chose to replace stored bars, by dropping a file or by fetching days again.
    restates = source.provider.abilities.offers_changes or request.again_from is not None
    stored, notes = StoreCounts(), []
    for rows, stated_at in zip_longest(batches, reply.stated_at):
        bars = IncomingBars(
            rows, source.provider.source, reply.actions, restates, stated_at, reply.actions_source
        )
        notes += store_on_scale(writer, state.instrument, state.timetable.calendar, bars, stored)
    return stored, notes


def _action_report(
    state: FetchState, source: Source, request: Request, reply: ProviderReply
) -> ActionReport | None:
    """Return what a reply says about splits and distributions, or None if it says nothing."""
    if not (reply.actions or reply.actions_span or reply.actions_failed):
        return None
    calendar = state.timetable.calendar
    return ActionReport(
        state.instrument,
        calendar,
        reply.actions_source or source.provider.source,
        reply.actions,
        asked=(request.actions_from or calendar.day(request.first), calendar.day(request.last)),
        complete_in=reply.actions_span,
        failed=reply.actions_failed,
    )


def _exhausted_before(
    timetable: Timetable, source: Source, request: Request, batches: list[Rows]
) -> int:
    """Return the calendar index before which to give up on getting missing days from a provider.

    `batches` are the bars that it has just sent. A missing day is given up if it is older than the
    provider's history, or if it is three days old and the provider has sent bars as far as that day
    or later.
    """
    if source.provider.abilities.offers_changes:
        last_delivered = request.last  # it sends only what has changed, so the rest is as stored
    else:
        locate = timetable.calendar.locate
        last_days = [int(locate(rows.times[-1:]).days[0]) for rows in batches if len(rows)]
        last_delivered = max(last_days, default=-1)
    return plan.exhausted_before(timetable, source.reach(timetable), last_delivered)


def _with_days_written(
    instrument: Instrument, calendar: Calendar, written: Collection[int]
) -> Instrument:
    """Return the instrument with `first_day` and `last_day` widened to the days just written."""
    if not written:
        return instrument
    first, last = calendar.day(min(written)), calendar.day(max(written))
    return replace(
        instrument,
        first_day=min(first, instrument.first_day or first),
        last_day=max(last, instrument.last_day or last),
    )


def _still_owes_actions(state: FetchState, source: Source, reply: ProviderReply) -> bool:
    """Return whether the instrument's splits and distributions must be requested again.

    They must if the main provider's `reply` failed to get them. If `source` is the fallback, they
    must if they were already outstanding and its reply does not list them either.
    """
    if source.name == state.instrument.provider:
        return reply.actions_failed
    if reply.actions_span:
        return False  # the fallback provider has given them
    return state.owes_actions
