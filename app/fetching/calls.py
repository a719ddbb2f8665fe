"""One instrument's question to a provider, and the call that puts many of them at once."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from app.fetching.health import Witness
from app.fetching.outcomes import FetchState, Source
from app.fetching.plan import days_to_ask
from app.fetching.providers.base import (
    CoolingDown,
    NotYet,
    ProviderReply,
    Request,
)
from app.prices.reports import ask_from

DAYS_IN_FLIGHT = 2000  # per provider, over all symbols: bounds memory and transactions


class PlannedRequest(NamedTuple):
    turn: FetchState
    request: Request | None  # None: no source is left to ask

    @property
    def source(self) -> Source:
        return self.turn.waiting[0]

    @property
    def days(self) -> int:
        if self.request is None or self.source.provider.abilities.offers_changes:
            return DAYS_IN_FLIGHT // 100
        return self.request.last - self.request.first + 1


AnsweredRequest = tuple[PlannedRequest, ProviderReply | Exception | None]


def next_ask(turn: FetchState) -> PlannedRequest:
    """For the first waiting source that has anything to be asked for."""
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
    witness = Witness(
        due_at=max(one.calendar.close(one.last) for one in requests) + source.delay,
        find=source.witness,
        ask=lambda request: source.provider.fetch_many([replace(request, gate=source.gate)]),
    )
    try:
        with source.gate.calling((request.symbol for request in requests), witness):
            return source.provider.fetch_many(requests)
    except Exception as error:
        return [error] * len(requests)


def counts_as_error(answer: ProviderReply | Exception) -> bool:
    return isinstance(answer, Exception) and not isinstance(answer, NotYet | CoolingDown)
