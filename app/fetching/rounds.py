"""Asks providers for the closed days that lack bars.

plan.py decides what to ask for, threads make the calls, and this thread records the answers
with outcomes.py, as many in one transaction as have come in.
"""

import datetime as dt
from collections import Counter, defaultdict, deque
from collections.abc import Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import replace

from app.alerts.outages import end_outage, raise_outage, vendors_down
from app.bars.coverage import held_days
from app.bars.store import BarWriter
from app.bars.timing import delay, patience
from app.context import Context
from app.core.batches import FEW_DAYS
from app.core.database import raise_if_outage
from app.core.errors import NotFound, describe
from app.core.isolation import together_or_alone
from app.core.text import counted
from app.core.work import Work
from app.fetching.calls import (
    DAYS_IN_FLIGHT,
    AnsweredRequest,
    PlannedRequest,
    call_provider,
    counts_as_error,
    next_ask,
)
from app.fetching.feeds import (
    Feed,
    FeedUpdate,
    count_errors,
    load_feeds,
    provider_names,
    save_feeds,
)
from app.fetching.health import VendorGate
from app.fetching.outcomes import FetchOutcome, FetchState, Source, conclude, record_answer
from app.fetching.plan import RETRY_SOON, Timetable, first_hoped_for
from app.fetching.providers.base import BatchProvider, Provider, ProviderReply
from app.fetching.witnesses import Witnesses
from app.markets.instruments import Instrument
from app.prices.reports import ActionReport, is_behind, store_reports

_THREADS_PER_PROVIDER = 4
_TURNS_AT_ONCE = 200


def due_instruments(
    context: Context, instruments: Sequence[Instrument], providers: Mapping[str, Provider]
) -> list[Instrument]:
    with context.database.read() as connection:
        feeds = load_feeds(connection, instruments)
    able = {name: BatchProvider(provider) for name, provider in providers.items()}

    def is_due(instrument: Instrument) -> bool:
        feed = feeds[instrument.id]
        if instrument.fetch_again_from or feed.next_fetch_at <= context.clock():
            return True
        own = [able[name] for name in provider_names(instrument) if name in able]
        return any(provider.has_news(instrument.symbol, feed.cursor) for provider in own)

    return [instrument for instrument in instruments if is_due(instrument)]


def fetch(
    context: Context,
    instruments: Sequence[Instrument],
    providers: Mapping[str, Provider],
    work: Work,
    since: dt.date | None = None,
    *,
    insist: bool = False,
    leaves_room: bool = False,
) -> None:
    """Fetch what is lacking or, with `since`, everything from that day on.

    To `insist` is to try a vendor that is resting after failures. One that told us to wait is not.
    With `leaves_room`, part of each vendor's rate budget is left for other rounds.
    """
    context.calendars.refresh()
    instruments = [one for one in instruments if one.is_fetched]
    sources = {}
    named = {name for one in instruments for name in provider_names(one)}
    for name in sorted(named & providers.keys()):
        provider = BatchProvider(providers[name])
        budget = provider.abilities.requests_per_minute
        gate = VendorGate(context, name, budget, insist=insist, leaves_room=leaves_room)
        sources[name] = Source(name, provider, gate, delay(context, name), Witnesses(context, name))
    with ExitStack() as stack:
        # Each provider has its own threads, so that one that hangs holds up no other.
        pools = {name: ThreadPoolExecutor(_THREADS_PER_PROVIDER) for name in sources}
        for pool in pools.values():
            stack.callback(pool.shutdown, cancel_futures=True)
        _FetchRound(context, sources, pools, work).run(instruments, since)


class _FetchRound:
    def __init__(
        self,
        context: Context,
        sources: Mapping[str, Source],
        pools: Mapping[str, ThreadPoolExecutor],
        work: Work,
    ) -> None:
        self._context, self._sources, self._pools, self._work = context, sources, pools, work
        self._queues: dict[str, deque[PlannedRequest]] = defaultdict(deque)
        self._calls: dict[Future[Sequence[ProviderReply | Exception]], list[PlannedRequest]] = {}
        self._answered: list[AnsweredRequest] = []
        self._undecided: list[AnsweredRequest] = []  # failures that may or may not be an outage
        self._failed_calls: Counter[str] = Counter()
        self._in_outage: dict[str, list[FetchOutcome]] = defaultdict(list)
        self._done = 0

    def run(self, instruments: Sequence[Instrument], since: dt.date | None) -> None:
        # Those that keep failing go last, or they could make a sound vendor look dead.
        asks = map(next_ask, self._begin(instruments, since))
        for ask in sorted(asks, key=lambda one: (one.turn.feed.failures, one.days)):
            self._enqueue(ask)
        while not self._work.should_stop():
            self._start_calls()
            if not self._answered and not self._calls:
                break
            self._collect_answers()
            batch, self._answered = self._answered[:_TURNS_AT_ONCE], self._answered[_TURNS_AT_ONCE:]
            together_or_alone(batch, self._record, self._fail_to_record)
            self._work.progress(self._done, len(instruments))
        self._finish()

    def _begin(self, instruments: Sequence[Instrument], since: dt.date | None) -> list[FetchState]:
        with self._context.database.read() as connection:
            feeds = load_feeds(connection, instruments)
        alike = defaultdict(list)
        for instrument in instruments:
            try:
                turn = self._first_turn(instrument, feeds[instrument.id], since)
                first = first_hoped_for(turn.unresolved_from)
                alike[turn.timetable.calendar, first].append(turn)
            except Exception as error:
                self._fail(instrument, feeds[instrument.id], error)
        turns = []
        with self._context.database.read() as connection:
            for (calendar, first), own in alike.items():
                held = held_days(connection, [one.instrument for one in own], calendar, first)
                turns += [replace(turn, held=held[turn.instrument.id]) for turn in own]
        return turns

    def _first_turn(self, instrument: Instrument, feed: Feed, since: dt.date | None) -> FetchState:
        context, calendar = self._context, self._context.calendars.get(instrument.calendar)
        sources = tuple(self._sources[name] for name in provider_names(instrument))
        timetable = Timetable(
            calendar, context.clock(), sources[0].delay, patience(context, instrument)
        )
        oldest = {source.name: source.reach(timetable).start for source in sources}
        horizon = min(oldest.values())
        first = calendar.index_from(feed.fetch_from) if feed.fetch_from else horizon
        if reopened := instrument.fetch_again_from:
            first = min(first, max(calendar.index_from(reopened), horizon))
        again = None if since is None else calendar.index_from(since)
        turn = FetchState(instrument, timetable, feed, sources, first, again, oldest)
        if again is not None and again < horizon:
            problem = f"The provider's bars go back to {calendar.day(horizon)} only."
            turn = replace(turn, problems=(problem,))
        abilities = sources[0].provider.abilities
        owes = abilities.reports_actions and is_behind(instrument, calendar.day(timetable.last_due))
        return replace(turn, can_vanish=not abilities.offers_changes, owes_actions=owes)

    def _enqueue(self, ask: PlannedRequest) -> None:
        if ask.request is None:
            self._answered.append((ask, None))
        else:
            self._queues[ask.source.name].append(ask)

    def _start_calls(self) -> None:
        in_flight: Counter[str] = Counter()
        for asks in self._calls.values():
            in_flight[asks[0].source.name] += sum(ask.days for ask in asks)
        for name, queue in self._queues.items():
            source = self._sources[name]
            while (
                queue and in_flight[name] < DAYS_IN_FLIGHT and len(self._answered) < _TURNS_AT_ONCE
            ):
                asks, days, abilities = [queue[0]], queue.popleft().days, source.provider.abilities
                while queue and len(asks) < abilities.most_symbols:
                    if days + queue[0].days > abilities.most_days:
                        break
                    days += queue[0].days
                    asks.append(queue.popleft())
                requests = [ask.request for ask in asks if ask.request]
                self._calls[self._pools[name].submit(call_provider, source, requests)] = asks
                in_flight[name] += days

    def _collect_answers(self) -> None:
        timeout = 0 if self._answered else 1  # so that a request to stop is heard
        done = wait(self._calls, timeout, FIRST_COMPLETED).done
        for call in [call for call in self._calls if call in done]:  # in the order asked
            asks, answers = self._calls.pop(call), call.result()
            self._undecided += zip(asks, answers, strict=True)
            errors = {id(one) for one in answers if counts_as_error(one)}
            self._failed_calls[asks[0].source.name] += len(errors)
        busy = {asks[0].source.name for asks in self._calls.values()}
        busy |= {name for name, queue in self._queues.items() if queue}
        heard, self._undecided = self._undecided, []
        for ask, answer in heard:
            # One symbol's failure is no outage if the vendor is about to answer for another.
            source = ask.source
            is_unknown = not source.gate.has_answered and not source.gate.closed_until
            must_wait = isinstance(answer, Exception) and is_unknown and source.name in busy
            (self._undecided if must_wait else self._answered).append((ask, answer))

    def _record(self, answered: Sequence[AnsweredRequest]) -> None:
        further, conclusions = [], []
        reports: list[ActionReport] = []
        with self._context.database.write() as connection:
            instruments = [ask.turn.instrument for ask, _ in answered]
            writer = BarWriter(connection, instruments, span=_commonest_span(answered))
            for ask, answer in answered:
                if ask.request and answer is not None:
                    ask = next_ask(record_answer(writer, ask.turn, ask.request, answer, reports))
                if ask.request:
                    further.append(ask)
                else:
                    conclusions.append(conclude(ask.turn))
            writer.flush()
            actions = store_reports(connection, reports)
            save_feeds(connection, [conclusion.update for conclusion in conclusions])
        self._work.counts["actions"] += actions
        for ask in further:
            self._enqueue(ask)
        for conclusion in conclusions:
            self._report(conclusion)

    def _report(self, conclusion: FetchOutcome) -> None:
        turn, work = conclusion.turn, self._work
        self._done += 1
        work.counts.update(turn.counts)
        work.notes += [f"{turn.instrument.symbol}: {note}" for note in turn.notes]
        for problem in turn.problems:
            work.fail(turn.instrument.symbol, problem)
        for problem in turn.shared_problems:
            work.fail_once(problem)
        for source in conclusion.outages:
            self._in_outage[source.name].append(conclusion)

    def _finish(self) -> None:
        now = self._context.clock()
        with self._context.database.write() as connection:
            count_errors(connection, +self._failed_calls)
            down = vendors_down(connection)
            for name, source in sorted(self._sources.items()):
                source.gate.save(connection)
                waiting, error = self._in_outage[name], source.gate.error or ""
                overdue = {
                    one.turn.instrument.symbol: day for one in waiting if (day := one.overdue_since)
                }
                if waiting:
                    first = waiting[0].turn
                    cause = next(describe(why) for one, why in first.failures if one is source)
                    whose = first.instrument.symbol if len(waiting) == 1 else None
                    others = (
                        "" if whose else f" That holds up {counted(len(waiting), 'instrument')}."
                    )
                    self._work.fail(whose, cause + others)
                if overdue:
                    raise_outage(
                        connection, name, error, sorted(overdue), min(overdue.values()), now
                    )
                elif name in down and source.gate.has_answered and not waiting:
                    end_outage(connection, name, "It is answering again.", now)

    def _fail_to_record(self, answered: AnsweredRequest, error: Exception) -> None:
        ask, _ = answered
        self._fail(ask.turn.instrument, ask.turn.feed, error)

    def _fail(self, instrument: Instrument, feed: Feed, error: Exception) -> None:
        """A fault of our own counts as having asked, so that it hides no missing day."""
        raise_if_outage(error)
        if isinstance(error, NotFound):
            return  # removed meanwhile
        now, message = self._context.clock(), describe(error)
        self._work.fail(instrument.symbol, message)
        feed = replace(feed, error=message, next_fetch_at=now + RETRY_SOON, tried_at=now)
        with self._context.database.write() as connection:
            save_feeds(connection, [FeedUpdate(instrument, feed, now)])


def _commonest_span(answered: Sequence[AnsweredRequest]) -> tuple[dt.date, dt.date] | None:
    """The few days that most of the answers bring."""
    spans: Counter[tuple[dt.date, dt.date]] = Counter()
    for ask, answer in answered:
        if ask.request and isinstance(answer, ProviderReply) and answer.batches:
            calendar, times = ask.request.calendar, answer.batches[0].times
            if len(times):
                first, last = calendar.opens.searchsorted(times[[0, -1]], side="right") - 1
                if last - first < FEW_DAYS:
                    spans[calendar.day(first), calendar.day(last)] += 1
    return max(spans, key=spans.__getitem__, default=None)
