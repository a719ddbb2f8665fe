"""Runs a round of fetching, which asks providers for the closed days that lack bars.

plan.py decides what to ask for, and worker threads make the calls. The calling thread stores the
answers with outcomes.py, many in one transaction.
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
    plan_next_request,
)
from app.fetching.concluding import FetchOutcome, conclude
from app.fetching.feeds import (
    Feed,
    FeedUpdate,
    count_errors,
    load_feeds,
    provider_names,
    save_feeds,
)
from app.fetching.health import VendorGate
from app.fetching.outcomes import FetchState, Source, record_answer
from app.fetching.plan import RETRY_SOON, Timetable, first_hoped_for
from app.fetching.providers.base import BatchProvider, Provider, ProviderReply
from app.fetching.witnesses import Witnesses
from app.markets.instruments import Instrument
from app.prices.reports import ActionReport, is_behind, store_reports

_THREADS_PER_PROVIDER = 4
_ANSWERS_PER_TRANSACTION = 200


def due_instruments(
    context: Context, instruments: Sequence[Instrument], providers: Mapping[str, Provider]
) -> list[Instrument]:
    """Return the instruments that should be fetched now.

    An instrument is due if its next fetch time has come, if it is marked to be fetched again, or if
    a provider has new data for it, such as a changed file in the drop folder.
    """
    with context.database.read() as connection:
        feeds = load_feeds(connection, instruments)
    batch_providers = {name: BatchProvider(provider) for name, provider in providers.items()}

    def is_due(instrument: Instrument) -> bool:
        feed = feeds[instrument.id]
        if instrument.fetch_again_from or feed.next_fetch_at <= context.clock():
            return True
        its_providers = [
            batch_providers[name] for name in provider_names(instrument) if name in batch_providers
        ]
        return any(provider.has_news(instrument.symbol, feed.cursor) for provider in its_providers)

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
    """Fetch and store the instruments' missing bars or, with `since`, all bars from that day on.

    Counts and errors are added to `work`. With `insist`, a vendor is tried even if we have paused
    calls to it after failures, unless the vendor itself told us to wait. With `leaves_room`, a
    quarter of each vendor's rate limit is left for more urgent fetches.
    """
    context.calendars.refresh()
    instruments = [instrument for instrument in instruments if instrument.is_fetched]
    sources = {}
    named = {name for instrument in instruments for name in provider_names(instrument)}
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
    """A round of fetching, which queues requests by provider, sends them and stores answers."""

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
        """Fetch the instruments until all are done, or until the run is asked to stop."""
        # Instruments that keep failing go last, or they could make a sound vendor look down.
        planned_requests = map(plan_next_request, self._initial_states(instruments, since))
        for planned in sorted(
            planned_requests, key=lambda planned: (planned.turn.feed.failures, planned.days)
        ):
            self._enqueue(planned)
        while not self._work.should_stop():
            self._start_calls()
            if not self._answered and not self._calls:
                break
            self._collect_answers()
            batch = self._answered[:_ANSWERS_PER_TRANSACTION]
            self._answered = self._answered[_ANSWERS_PER_TRANSACTION:]
            together_or_alone(batch, self._record, self._fail_to_record)
            self._work.progress(self._done, len(instruments))
        self._finish()

    def _initial_states(
        self, instruments: Sequence[Instrument], since: dt.date | None
    ) -> list[FetchState]:
        """Return each instrument's starting fetch state, with the days that it already has stored.

        An instrument whose state cannot be built is reported as failed, and left out.
        """
        with self._context.database.read() as connection:
            feeds = load_feeds(connection, instruments)
        by_calendar_and_day = defaultdict(list)
        for instrument in instruments:
            try:
                state = self._initial_state(instrument, feeds[instrument.id], since)
                first = first_hoped_for(state.unresolved_from)
                by_calendar_and_day[state.timetable.calendar, first].append(state)
            except Exception as error:
                self._fail(instrument, feeds[instrument.id], error)
        states = []
        with self._context.database.read() as connection:
            for (calendar, first), group in by_calendar_and_day.items():
                held = held_days(connection, [state.instrument for state in group], calendar, first)
                states += [replace(state, held=held[state.instrument.id]) for state in group]
        return states

    def _initial_state(
        self, instrument: Instrument, feed: Feed, since: dt.date | None
    ) -> FetchState:
        """Return an instrument's starting fetch state, without its stored days (`held`)."""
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
        state = FetchState(instrument, timetable, feed, sources, first, again, oldest)
        if again is not None and again < horizon:
            problem = f"The provider's bars go back to {calendar.day(horizon)} only."
            state = replace(state, problems=(problem,))
        abilities = sources[0].provider.abilities
        owes_actions = abilities.reports_actions and is_behind(
            instrument, calendar.day(timetable.last_due)
        )
        return replace(state, can_vanish=not abilities.offers_changes, owes_actions=owes_actions)

    def _enqueue(self, planned: PlannedRequest) -> None:
        """Queue a planned request to be sent to its provider.

        If there is nothing to request, it joins the answered ones, so that the instrument's fetch
        progress is still stored.
        """
        if planned.request is None:
            self._answered.append((planned, None))
        else:
            self._queues[planned.source.name].append(planned)

    def _start_calls(self) -> None:
        """Hand batches of queued requests to each provider's threads.

        A provider gets no more once its unanswered requests cover `DAYS_IN_FLIGHT` trading days.
        None gets more while a transaction's worth of answers is waiting to be stored.
        """
        in_flight: Counter[str] = Counter()
        for batch in self._calls.values():
            in_flight[batch[0].source.name] += sum(planned.days for planned in batch)
        for name, queue in self._queues.items():
            source = self._sources[name]
            while (
                queue
                and in_flight[name] < DAYS_IN_FLIGHT
                and len(self._answered) < _ANSWERS_PER_TRANSACTION
            ):
                batch, days, abilities = [queue[0]], queue.popleft().days, source.provider.abilities
                while queue and len(batch) < abilities.most_symbols:
                    if days + queue[0].days > abilities.most_days:
                        break
                    days += queue[0].days
                    batch.append(queue.popleft())
                requests = [planned.request for planned in batch if planned.request]
                self._calls[self._pools[name].submit(call_provider, source, requests)] = batch
                in_flight[name] += days

    def _collect_answers(self) -> None:
        """Wait briefly for calls to finish, and queue their answers to be stored.

        A failure is held back while it is still unknown whether its vendor is down.
        """
        timeout = 0 if self._answered else 1  # short, so that a request to stop is noticed
        done = wait(self._calls, timeout, FIRST_COMPLETED).done
        for call in [call for call in self._calls if call in done]:  # in the order asked
            batch, answers = self._calls.pop(call), call.result()
            self._undecided += zip(batch, answers, strict=True)
            errors = {id(answer) for answer in answers if counts_as_error(answer)}
            self._failed_calls[batch[0].source.name] += len(errors)
        busy = {batch[0].source.name for batch in self._calls.values()}
        busy |= {name for name, queue in self._queues.items() if queue}
        received, self._undecided = self._undecided, []
        for planned, answer in received:
            # One symbol's failure is no outage if the vendor is about to answer for another.
            source = planned.source
            is_unknown = not source.gate.has_answered and not source.gate.closed_until
            must_wait = isinstance(answer, Exception) and is_unknown and source.name in busy
            (self._undecided if must_wait else self._answered).append((planned, answer))

    def _record(self, answered: Sequence[AnsweredRequest]) -> None:
        """Store a batch of providers' answers in one transaction.

        An instrument that still lacks bars gets a request queued to its fallback provider, if any.
        """
        further_requests, outcomes = [], []
        reports: list[ActionReport] = []
        with self._context.database.write() as connection:
            instruments = [planned.turn.instrument for planned, _ in answered]
            writer = BarWriter(connection, instruments, span=_commonest_span(answered))
            for planned, answer in answered:
                if planned.request and answer is not None:
                    planned = plan_next_request(
                        record_answer(writer, planned.turn, planned.request, answer, reports)
                    )
                if planned.request:
                    further_requests.append(planned)
                else:
                    outcomes.append(conclude(planned.turn))
            writer.flush()
            actions = store_reports(connection, reports)
            save_feeds(connection, [outcome.update for outcome in outcomes])
        self._work.counts["actions"] += actions
        for planned in further_requests:
            self._enqueue(planned)
        for outcome in outcomes:
            self._report(outcome)

    def _report(self, outcome: FetchOutcome) -> None:
        """Add a finished instrument's counts, notes and problems to the run's record."""
        state, work = outcome.turn, self._work
        self._done += 1
        work.counts.update(state.counts)
        work.notes += [f"{state.instrument.symbol}: {note}" for note in state.notes]
        for problem in state.problems:
            work.fail(state.instrument.symbol, problem)
        for problem in state.shared_problems:
            work.fail_once(problem)
        for source in outcome.outages:
            self._in_outage[source.name].append(outcome)

    def _finish(self) -> None:
        """Store the vendors' health and error counts, and raise or end their outage alerts."""
        now = self._context.clock()
        with self._context.database.write() as connection:
            count_errors(connection, +self._failed_calls)
            down = vendors_down(connection)
            for name, source in sorted(self._sources.items()):
                waiting, error = self._in_outage[name], source.gate.error or ""
                if waiting and not any(outcome.lacks_bars for outcome in waiting):
                    source.gate.forget_being_unreachable()
                source.gate.save(connection)
                overdue = {
                    outcome.turn.instrument.symbol: day
                    for outcome in waiting
                    if (day := outcome.overdue_since)
                }
                if waiting:
                    first = waiting[0].turn
                    cause = next(
                        describe(why) for failed, why in first.failures if failed is source
                    )
                    symbol = first.instrument.symbol if len(waiting) == 1 else None
                    others = (
                        "" if symbol else f" That holds up {counted(len(waiting), 'instrument')}."
                    )
                    self._work.fail(symbol, cause + others)
                if overdue:
                    raise_outage(
                        connection, name, error, sorted(overdue), min(overdue.values()), now
                    )
                elif name in down and source.gate.has_answered and not waiting:
                    end_outage(connection, name, "It is answering again.", now)

    def _fail_to_record(self, answered: AnsweredRequest, error: Exception) -> None:
        planned, _ = answered
        self._fail(planned.turn.instrument, planned.turn.feed, error)

    def _fail(self, instrument: Instrument, feed: Feed, error: Exception) -> None:
        """Record an error in our own code while fetching an instrument, and retry in five minutes.

        The provider is noted as asked, so that a day without bars is still reported as missing. If
        `error` means that the database is down, it is raised instead. If it means that the
        instrument was removed, nothing is recorded.
        """
        raise_if_outage(error)
        if isinstance(error, NotFound):
            return  # removed meanwhile
        now, message = self._context.clock(), describe(error)
        self._work.fail(instrument.symbol, message)
        feed = replace(feed, error=message, next_fetch_at=now + RETRY_SOON, tried_at=now)
        with self._context.database.write() as connection:
            save_feeds(connection, [FeedUpdate(instrument, feed, now)])


def _commonest_span(answered: Sequence[AnsweredRequest]) -> tuple[dt.date, dt.date] | None:
    """Return the first and last date of the commonest span of days among the replies' bars.

    Only spans of up to five trading days count, and the result is None if there are none. The
    stored bars of that span can then be read for the whole batch at once.
    """
    spans: Counter[tuple[dt.date, dt.date]] = Counter()
    for planned, answer in answered:
        if planned.request and isinstance(answer, ProviderReply) and answer.batches:
            calendar, times = planned.request.calendar, answer.batches[0].times
            if len(times):
                first, last = calendar.opens.searchsorted(times[[0, -1]], side="right") - 1
                if last - first < FEW_DAYS:
                    spans[calendar.day(first), calendar.day(last)] += 1
    return max(spans, key=spans.__getitem__, default=None)
