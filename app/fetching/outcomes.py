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
    """Stores what the first waiting source answered. Given `reports`, its actions go there."""
    source, turn = turn.waiting[0], replace(turn, waiting=turn.waiting[1:])
    if isinstance(answer, NotYet):
        return replace(turn, again_from=None, counts=turn.counts + Counter(deferred=1))
    if isinstance(answer, Exception):
        return replace(turn, failures=(*turn.failures, (source, answer)))
    instrument, calendar = turn.instrument, turn.timetable.calendar
    offered = source.provider.abilities.offers_changes
    batches = answer.batches if offered else [_within(rows, request) for rows in answer.batches]
    stored, notes = StoreCounts(), []
    restates = offered or request.again_from is not None
    for rows, stated_at in zip_longest(batches, answer.stated_at):
        offer = IncomingBars(
            rows, source.provider.source, answer.actions, restates, stated_at, answer.actions_source
        )
        notes += store_on_scale(writer, instrument, calendar, offer, stored)
    counts = Counter({f"bars_{name}": count for name, count in stored.numbers().items()})
    if answer.actions or answer.actions_span or answer.actions_failed:
        report = ActionReport(
            instrument,
            calendar,
            answer.actions_source or source.provider.source,
            answer.actions,
            asked=(request.actions_from or calendar.day(request.first), calendar.day(request.last)),
            complete_in=answer.actions_span,
            failed=answer.actions_failed,
        )
        if reports is None:
            writer.flush()  # both change the instrument's row
            counts["actions"] = store_reports(writer.connection, [report])
        else:
            reports.append(report)
    if answer.currency:
        set_currency(writer.connection, instrument, answer.currency, "vendor")
    counts["requests"] = not offered
    ends = [int(calendar.locate(rows.times[-1:]).days[0]) for rows in batches if len(rows)]
    last_delivered = request.last if offered else max(ends, default=-1)
    exhausted = plan.exhausted_before(turn.timetable, source.reach(turn.timetable), last_delivered)
    if stored.written:
        first, last = (calendar.day(pick(stored.written)) for pick in (min, max))
        first, last = (
            min(first, instrument.first_day or first),
            max(last, instrument.last_day or last),
        )
        instrument = replace(instrument, first_day=first, last_day=last)
    return replace(
        turn,
        instrument=instrument,
        feed=turn.feed if answer.cursor is None else replace(turn.feed, cursor=answer.cursor),
        again_from=None,
        owes_actions=answer.actions_failed
        if source.name == instrument.provider
        else turn.owes_actions and not answer.actions_span,
        exhausted_before=turn.exhausted_before | {source.name: exhausted},
        held=turn.held | stored.written,
        problems=(
            *turn.problems,
            *answer.problems,
            *(stored.scale_notes(instrument.symbol) if offered else ()),
        ),
        notes=(*turn.notes, *notes),
        standing_problems=(*turn.standing_problems, *answer.standing_problems),
        shared_problems=(*turn.shared_problems, *answer.shared_problems),
        counts=turn.counts + counts,
    )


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


def _within(rows: Rows, request: Request) -> Rows:
    """A vendor's reply may run into a day that it has not finished with."""
    calendar = request.calendar
    begin = calendar.opens[request.first if request.again_from is not None else 0]
    return rows.take((rows.times >= begin) & (rows.times < calendar.closes[request.last]))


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
