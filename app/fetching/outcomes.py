"""An instrument's turn at its providers, and the step that records what came of it."""

import datetime as dt
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from itertools import zip_longest

from app.bars.rows import Rows
from app.bars.store import BarWriter, Held, StoreCounts
from app.bars.timing import last_waited_out
from app.core.errors import describe, storable
from app.fetching import plan
from app.fetching.feeds import Feed, FeedUpdate
from app.fetching.health import VendorGate, is_vendors_fault
from app.fetching.plan import Timetable
from app.fetching.providers.base import BatchProvider, CoolingDown, NotYet, ProviderReply, Request
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument
from app.portfolios.currencies import set_currency
from app.prices.reports import ActionReport, store_reports
from app.prices.storing import IncomingBars, store_on_scale

_FAILURES_TO_BACK_OFF = 120  # in a row, which at one an hour is five days


@dataclass(frozen=True)
class Source:
    """A provider, as one round of fetching uses it."""

    name: str
    provider: BatchProvider
    gate: VendorGate
    delay: dt.timedelta
    # A request for an instrument that it served last time, other than these.
    witness: Callable[[Collection[str]], Request | None] = lambda _symbols: None

    def reach(self, timetable: Timetable) -> range:
        calendar, now = timetable.calendar, timetable.now
        return range(
            self.provider.earliest(calendar, now), calendar.last_closed(now - self.delay) + 1
        )


@dataclass(frozen=True)
class FetchState:
    """Immutable, so that a transaction that fails leaves it as it was."""

    instrument: Instrument
    timetable: Timetable
    feed: Feed
    waiting: tuple[Source, ...]  # not yet asked: the provider, and then the fallback
    unresolved_from: int  # earlier days are in hand, or given up
    again_from: int | None
    exhausted_before: dict[str, int]  # by provider
    held: dict[int, Held] = field(default_factory=dict)
    failures: tuple[tuple[Source, Exception], ...] = ()
    problems: tuple[str, ...] = ()
    standing_problems: tuple[str, ...] = ()  # for its status, but not for this run's errors
    shared_problems: tuple[str, ...] = ()
    counts: Counter[str] = field(default_factory=Counter)
    can_vanish: bool = True  # false if days are offered to us, and so never go out of reach
    owes_actions: bool = False  # its provider has yet to give some
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class FetchOutcome:
    turn: FetchState
    update: FeedUpdate
    outages: list[Source]  # whose failure is not this instrument's
    overdue_since: dt.date | None  # its first day that has no signal because of those


def record_answer(
    writer: BarWriter,
    turn: FetchState,
    request: Request,
    answer: ProviderReply | Exception,
    reports: list[ActionReport] | None = None,
) -> FetchState:
    """Store a provider's answer for one instrument, and return the instrument's new fetch state.

    `turn` is the state before the answer, which came from its first waiting provider. An error is
    only noted in the state. Splits and distributions are stored at once or, if `reports` is given,
    appended to that list for the caller to store.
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
    """Return the index of the day before which a provider that sent `batches` has no more bars."""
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
    """Return whether the instrument's splits and distributions are still due after this reply."""
    if source.name == state.instrument.provider:
        return reply.actions_failed
    if reply.actions_span:
        return False  # the fallback provider has given them
    return state.owes_actions


def conclude(turn: FetchState) -> FetchOutcome:
    """What is still lacking, whose fault that is, and when to ask again."""
    instrument, timetable, calendar = turn.instrument, turn.timetable, turn.timetable.calendar
    lacking, gone = plan.review(
        timetable,
        turn.held,
        instrument.parameters,
        unresolved_from=turn.unresolved_from,
        exhausted_before=min(turn.exhausted_before.values()),
        failed=bool(turn.failures),
    )
    outages = [source for source, error in turn.failures if _is_outage(source, error, timetable)]
    own_errors = [describe(error) for source, error in turn.failures if source not in outages]
    turn = replace(turn, problems=(*turn.problems, *own_errors))
    if turn.can_vanish:
        turn = _with_absences(turn, lacking, gone)
    # A call that got no answer says nothing about the fund, until that has gone on for long.
    is_unanswered = turn.feed.failures < _FAILURES_TO_BACK_OFF and any(
        is_vendors_fault(error) for _, error in turn.failures
    )
    dormant = not (outages or is_unanswered) and plan.is_dormant(
        timetable, instrument.last_day, instrument.provider_since
    )
    messages = [describe(error) for source, error in turn.failures if source in outages]
    messages += [*turn.problems, *turn.standing_problems][:5]
    if dormant:
        messages.append(
            "It has had no bars for over a week, and is now asked for once a day. If it was "
            f"delisted, run `rangewatch retire {instrument.symbol}`."
        )
    next_at = plan.next_fetch(timetable, lacking, failed=bool(turn.failures), dormant=dormant)
    if outages and lacking:
        soon = timetable.now + plan.RETRY_SOON
        next_at = min(next_at, *(source.gate.closed_until or soon for source in outages))
    if (
        turn.owes_actions
        and not dormant
        and (turn.counts["requests"] or instrument.actions_awaited_from)
    ):
        is_fresh = not instrument.actions_awaited_from or not timetable.is_settled(
            timetable.last_due
        )
        next_at = min(next_at, timetable.now + (plan.RETRY_SOON if is_fresh else plan.RETRY_LATER))
    awaits_network = bool(outages) and all(source.gate.may_be_our_network for source in outages)
    was_tried = any(not isinstance(error, CoolingDown) for _, error in turn.failures)
    feed = replace(
        turn.feed,
        fetch_from=calendar.day(
            min(lacking, default=max(timetable.last_due + 1, turn.unresolved_from))
        ),
        next_fetch_at=next_at,
        tried_at=timetable.now,
        awaits_network=awaits_network and bool(lacking),
        error=storable(" ".join(messages)) or None,
        failures=turn.feed.failures + was_tried if turn.failures else 0,
    )
    # An outage makes no day missing. Days with some bars can be judged on those.
    watched_from = calendar.last_closed(instrument.provider_since) + 1
    unheard = [day for day in lacking if outages and day >= watched_from and day not in turn.held]
    asked_at = instrument.asked_at or instrument.provider_since
    held_up = [
        day for day in unheard if day > last_waited_out(calendar, asked_at, timetable.patience)
    ]
    is_overdue = held_up and timetable.is_settled(held_up[0]) and not awaits_network
    overdue = calendar.day(held_up[0]) if is_overdue else None
    update = FeedUpdate(instrument, feed, None if unheard else timetable.now)
    return FetchOutcome(turn, update, outages, overdue)


def _is_outage(source: Source, error: Exception, timetable: Timetable) -> bool:
    """A vendor that has answered for others since this close is not down."""
    due_at = timetable.calendar.close(timetable.last_due) + timetable.delay
    is_silent = source.gate.closed_until is not None or source.gate.answered_at < due_at
    return is_vendors_fault(error) and is_silent


def _with_absences(turn: FetchState, lacking: list[int], gone: list[int]) -> FetchState:
    first_day, problems = turn.instrument.first_day, list(turn.problems)
    lost = [day for day in map(turn.timetable.calendar.day, gone) if first_day and day > first_day]
    if lost:
        problems.append(
            f"The provider no longer has {len(lost)} days from {lost[0]} to {lost[-1]}. "
            "Import them from a file."
        )
    if first_day is None and not (problems or turn.failures or turn.counts["deferred"]):
        problems.append("The provider has no bars for this symbol. Check its spelling.")
    counts = Counter(days_unavailable=len(lost), days_pending=len(lacking))
    return replace(turn, problems=tuple(problems), counts=turn.counts + counts)
