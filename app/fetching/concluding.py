"""Works out, at the end of an instrument's fetch, what is still missing and when to ask again."""

import datetime as dt
from collections import Counter
from dataclasses import dataclass, replace

from app.bars.timing import last_day_past_wait
from app.core.errors import describe, storable
from app.fetching import plan
from app.fetching.feeds import FeedUpdate
from app.fetching.health import is_vendors_fault
from app.fetching.outcomes import FetchState, Source
from app.fetching.plan import Timetable
from app.fetching.providers.base import CoolingDown

_FAILURES_TO_BACK_OFF = 120  # failed fetches in a row: five days, at one an hour
_MOST_PROBLEMS_SHOWN = 5  # in an instrument's status


@dataclass(frozen=True)
class FetchOutcome:
    """The result of fetching one instrument: its final state (`turn`) and the progress to store."""

    turn: FetchState
    update: FeedUpdate
    outages: list[Source]  # providers that failed because they are down for all instruments
    overdue_since: dt.date | None  # the first day whose signal an outage has made overdue
    lacks_bars: bool = True  # some day's bars will be asked for again


def conclude(turn: FetchState) -> FetchOutcome:
    """Work out which days an instrument still lacks, whose fault that is, and when to fetch again.

    `turn` is the instrument's fetch state once no provider is left to ask. Nothing is stored here.
    """
    instrument, timetable = turn.instrument, turn.timetable
    lacking, gone = plan.find_missing_days(
        timetable,
        turn.held,
        instrument.parameters,
        unresolved_from=turn.unresolved_from,
        exhausted_before=min(turn.exhausted_before.values()),
        failed=bool(turn.failures),
    )
    outages = [source for source, error in turn.failures if _is_outage(source, error, timetable)]
    fund_errors = [describe(error) for source, error in turn.failures if source not in outages]
    state = replace(turn, problems=(*turn.problems, *fund_errors))
    if state.can_vanish:
        state = _with_missing_days_noted(state, lacking, gone)

    dormant = _is_dormant(state, outages)
    may_be_our_network = bool(outages) and all(source.gate.may_be_our_network for source in outages)
    feed = replace(
        state.feed,
        fetch_from=_first_day_to_fetch(state, lacking),
        next_fetch_at=_next_fetch_at(state, lacking, outages, dormant=dormant),
        tried_at=timetable.now,
        awaits_network=may_be_our_network and bool(lacking),
        error=_status_message(state, outages, dormant=dormant),
        failures=_failures_in_a_row(state),
    )

    # Storing `asked_at` makes days without bars count as missing, which an outage must not do.
    blocked_days = _days_blocked_by_outage(state, lacking, outages)
    asked_at = None if blocked_days else timetable.now
    overdue_since = None if may_be_our_network else _first_overdue_day(state, blocked_days)
    update = FeedUpdate(instrument, feed, asked_at)
    return FetchOutcome(state, update, outages, overdue_since, lacks_bars=bool(lacking))


def _is_outage(source: Source, error: Exception, timetable: Timetable) -> bool:
    """Return whether a failed request shows that the vendor is down for all instruments.

    An error that only concerns the symbol never does. A vendor that has answered any request since
    the latest close's bars fell due is not down, unless calls to it are now paused.
    """
    if not is_vendors_fault(error):
        return False
    if source.gate.closed_until is not None:
        return True
    due_at = timetable.calendar.close(timetable.last_due) + timetable.delay
    return source.gate.answered_at < due_at


def _with_missing_days_noted(state: FetchState, lacking: list[int], gone: list[int]) -> FetchState:
    """Return the fetch state with counts of its missing days, and the problems that they show.

    The `lacking` days will be asked for again, and no provider has the `gone` days any more. An
    instrument that has no bars at all, for no known reason, is reported as perhaps misspelt.
    """
    first_day, problems = state.instrument.first_day, list(state.problems)
    gone_dates = map(state.timetable.calendar.day, gone)
    lost = [day for day in gone_dates if first_day and day > first_day]
    if lost:
        problems.append(
            f"The provider no longer has {len(lost)} days from {lost[0]} to {lost[-1]}. "
            "Import them from a file."
        )
    if first_day is None and not (problems or state.failures or state.counts["deferred"]):
        problems.append("The provider has no bars for this symbol. Check its spelling.")
    counts = Counter(days_unavailable=len(lost), days_pending=len(lacking))
    return replace(state, problems=tuple(problems), counts=state.counts + counts)


def _is_dormant(state: FetchState, outages: list[Source]) -> bool:
    """Return whether the instrument seems to have stopped trading: it has had no bars for a week.

    A vendor's failure says nothing about the instrument. So it is never dormant during an outage,
    and after other failures of the vendor only once they have gone on for about five days.
    """
    if outages:
        return False
    vendor_failed = any(is_vendors_fault(error) for _, error in state.failures)
    if vendor_failed and state.feed.failures < _FAILURES_TO_BACK_OFF:
        return False
    instrument = state.instrument
    return plan.is_dormant(state.timetable, instrument.last_day, instrument.provider_since)


def _first_day_to_fetch(state: FetchState, lacking: list[int]) -> dt.date:
    """Return the date from which the instrument's next fetch will request bars.

    That is the first of `lacking`, the calendar indexes of days with incomplete bars. If there are
    none, it is the first trading day whose bars are not due yet, or `state.unresolved_from` if that
    is later.
    """
    timetable = state.timetable
    if lacking:
        return timetable.calendar.day(min(lacking))
    return timetable.calendar.day(max(timetable.last_due + 1, state.unresolved_from))


def _next_fetch_at(
    state: FetchState, lacking: list[int], outages: list[Source], *, dormant: bool
) -> dt.datetime:
    """Return when to fetch the instrument next.

    That is the earliest of its regular time, the retry of a vendor in `outages` (only if some days
    are `lacking` bars), and the retry for splits and distributions that are outstanding. A
    `dormant` instrument (no bars for a week) gets no retry for those.
    """
    timetable = state.timetable
    moments = [plan.next_fetch(timetable, lacking, failed=bool(state.failures), dormant=dormant)]
    if lacking:
        for source in outages:
            moments.append(source.gate.closed_until or timetable.now + plan.RETRY_SOON)
    if not dormant and (wait := _wait_to_retry_actions(state)) is not None:
        moments.append(timetable.now + wait)
    return min(moments)


def _wait_to_retry_actions(state: FetchState) -> dt.timedelta | None:
    """Return how soon to ask again for splits and distributions that could not be fetched.

    Returns None if none are outstanding, or if they can wait for the next regular fetch.
    """
    if not state.owes_actions:
        return None
    has_failed_before = state.instrument.actions_awaited_from is not None
    if not has_failed_before:
        if state.counts["requests"]:  # the vendor replied, but not about them
            return plan.RETRY_SOON
        vendor_failed = any(is_vendors_fault(error) for _, error in state.failures)
        return plan.RETRY_LATER if vendor_failed else None
    if state.timetable.is_settled(state.timetable.last_due):
        return plan.RETRY_LATER  # the latest close's deadline has passed, so there is no hurry
    return plan.RETRY_SOON


def _status_message(state: FetchState, outages: list[Source], *, dormant: bool) -> str | None:
    """Return the fetch error to show in the instrument's status, or None if all is well.

    `outages` are its providers that are down. If it is `dormant` (no bars for a week), the text
    suggests retiring it.
    """
    messages = [describe(error) for source, error in state.failures if source in outages]
    messages += [*state.problems, *state.standing_problems][:_MOST_PROBLEMS_SHOWN]
    if dormant:
        messages.append(
            "It has had no bars for over a week, and is now asked for once a day. If it was "
            f"delisted, run `rangewatch retire {state.instrument.symbol}`."
        )
    return storable(" ".join(messages)) or None


def _failures_in_a_row(state: FetchState) -> int:
    """Return how many of the instrument's fetches have failed in a row, including this one.

    A fetch that was skipped because calls to the vendor are paused neither adds to the count nor
    resets it.
    """
    if not state.failures:
        return 0
    if all(isinstance(error, CoolingDown) for _, error in state.failures):
        return state.feed.failures
    return state.feed.failures + 1


def _days_blocked_by_outage(
    state: FetchState, lacking: list[int], outages: list[Source]
) -> list[int]:
    """Return those of the `lacking` (incomplete) days that have no bars because a vendor is down.

    `outages` are the instrument's providers that are down. Days from before the instrument had a
    provider are left out. So are days with some bars, which can be judged on those.
    """
    if not outages:
        return []
    first_watched = state.timetable.calendar.last_closed(state.instrument.provider_since) + 1
    return [day for day in lacking if day >= first_watched and day not in state.held]


def _first_overdue_day(state: FetchState, blocked_days: list[int]) -> dt.date | None:
    """Return the first day whose signal is overdue because a vendor is down, or None if none is.

    `blocked_days` have no bars because of the outage. Such a day is overdue once the deadline for
    its bars has passed. A day is skipped if an earlier fetch already asked for it after that
    deadline, since it then counts as missing and gets its signal without bars.
    """
    if not blocked_days:
        return None
    instrument, timetable = state.instrument, state.timetable
    last_asked_at = instrument.asked_at or instrument.provider_since
    last_counted = last_day_past_wait(timetable.calendar, last_asked_at, timetable.patience)
    first = next((day for day in blocked_days if day > last_counted), None)
    if first is None or not timetable.is_settled(first):
        return None
    return timetable.calendar.day(first)
