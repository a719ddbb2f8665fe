"""Builds each instrument's next request for bars, and sends a batch of requests to a provider."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from app.fetching.health import OutageTest
from app.fetching.outcomes import FetchState, Source
from app.fetching.plan import days_to_ask
from app.fetching.providers.base import (
    CoolingDown,
    NotYet,
    ProviderReply,
    Request,
)
from app.prices.reports import ask_from

DAYS_IN_FLIGHT = 2000  # requested at once from a provider: bounds memory and transactions


class PlannedRequest(NamedTuple):
    """The next request to send for an instrument, with the instrument's fetch state (`turn`)."""

    turn: FetchState
    request: Request | None  # None if no provider is left to ask

    @property
    def source(self) -> Source:
        """Return the provider that the request goes to."""
        return self.turn.waiting[0]

    @property
    def days(self) -> int:
        """Return how many trading days the request counts as, for sizing batches of requests.

        A request to read the user's drop folder of files counts as 20, as its size is not yet
        known.
        """
        if self.request is None or self.source.provider.abilities.offers_changes:
            return DAYS_IN_FLIGHT // 100
        return self.request.last - self.request.first + 1


AnsweredRequest = tuple[PlannedRequest, ProviderReply | Exception | None]


def plan_next_request(turn: FetchState) -> PlannedRequest:
    """Plan an instrument's next request, to the first remaining provider with anything to fetch.

    `turn` is the instrument's fetch state. The result's `request` is None if no provider needs to
    be asked.
    """
    instrument, calendar = turn.instrument, turn.timetable.calendar
    first_day = instrument.first_day
    first_with_bars = calendar.index_from(first_day) if first_day else None
    for position, source in enumerate(turn.waiting):
        days = days_to_ask(
            turn.timetable,
            turn.held,
            unresolved_from=turn.unresolved_from,
            first_with_bars=first_with_bars,
            again_from=turn.again_from,
            reach=source.reach(turn.timetable),
            abilities=source.provider.abilities,
        )
        actions_only = not days and turn.owes_actions and source.name == turn.instrument.provider
        if actions_only:
            days = source.reach(turn.timetable)[-1:]
        if days:
            request = Request(
                instrument.symbol,
                calendar,
                days[0],
                days[-1],
                turn.feed.cursor,
                turn.again_from,
                source.gate,
                actions_from=ask_from(instrument, calendar.day(days[0])),
                actions_only=actions_only,
                former_symbol=instrument.former_symbol,
                renamed_on=instrument.renamed_on,
            )
            return PlannedRequest(replace(turn, waiting=turn.waiting[position:]), request)
    return PlannedRequest(replace(turn, waiting=()), None)


def call_provider(source: Source, requests: list[Request]) -> Sequence[ProviderReply | Exception]:
    """Send a batch of requests to a provider, and return a reply or an error for each, in order.

    The vendor's health is updated. If the whole call fails, every request gets the same error.
    """
    witness = OutageTest(
        due_at=max(request.calendar.close(request.last) for request in requests) + source.delay,
        find=source.witness,
        ask=lambda request: source.provider.fetch_many([replace(request, gate=source.gate)]),
    )
    try:
        with source.gate.calling((request.symbol for request in requests), witness) as call:
            replies = source.provider.fetch_many(requests)
            call.was_answered = not all(map(_brought_nothing, requests, replies))
            return replies
    except Exception as error:
        return [error] * len(requests)


def _brought_nothing(request: Request, reply: ProviderReply | Exception) -> bool:
    """Return whether only splits and distributions were requested, and they could not be had."""
    return request.actions_only and isinstance(reply, ProviderReply) and reply.actions_failed


def counts_as_error(answer: ProviderReply | Exception) -> bool:
    """Return whether a provider's answer adds to its count of errors.

    Any exception does, except NotYet (the bars are not released yet) and CoolingDown (the request
    was not sent, as calls to the vendor are paused).
    """
    return isinstance(answer, Exception) and not isinstance(answer, NotYet | CoolingDown)
