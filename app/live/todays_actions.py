"""Asks vendors for today's splits and distributions, so that none is mistaken for a fall.

The answers are kept only in the fund's live record for today. The download of bars after the close
asks again, and stores the splits and distributions permanently.
"""

import datetime as dt
from collections.abc import Sequence

from app.context import Context
from app.fetching.providers.base import (
    BatchProvider,
    ProviderError,
    ProviderReply,
    RateLimited,
    Request,
)
from app.fetching.providers.registry import open_providers
from app.fetching.providers.yahoo import History
from app.live.funds import FundDay
from app.live.morning import MarketBeforeOpen
from app.live.store import fund_days
from app.live.trading_day import TradingDay
from app.live.vendors.health import SpareBudget, record_poll, why_paused
from app.live.vendors.registry import trying_once
from app.live.watching import Watch
from app.markets.instruments import Instrument

BEFORE_THE_OPEN = dt.timedelta(hours=1)
_FUNDS_IN_A_ROUND = {"alpaca": 2000, "tencent": 25, "sina": 25, "yahoo": 5, "simulated": 2000}
# Yahoo has today's actions only on today's bars, one fund to a request. So it is asked only about
# funds that have opened with a large gap, and about no more than this many in a day.
_MOST_FROM_YAHOO = 30
_AFTER_A_FAILURE, _AFTER_NO_ANSWER = dt.timedelta(minutes=10), dt.timedelta(hours=2)


def ask_for_actions(watch: Watch, day: TradingDay, yahoo_history: History) -> bool:
    """Ask each vendor for today's splits and distributions, and update the funds' live figures.

    One call asks about a limited number of the funds that still lack an answer, such as 5 at Yahoo.
    Return whether a warning was raised or withdrawn as a result.
    """
    context, morning = watch.context, watch.morning(day)
    has_warned = False
    for provider, most in _FUNDS_IN_A_ROUND.items():
        if not any(fund.provider == provider for fund in morning.funds.values()):
            continue
        with context.database.read() as connection:
            due = _funds_to_ask_about(
                morning, fund_days(connection, day), provider, context.clock()
            )[:most]
            if not due or why_paused(connection, provider, context.clock()):
                continue
        answers = _request_actions(context, provider, due, day, yahoo_history)
        with watch.updating(day) as update:
            for fund, answer in zip(due, answers, strict=False):
                _record_reply(update.fund(fund.id), answer, update.now)
            update.finish()
        has_warned |= update.has_warned
    return has_warned


def _funds_to_ask_about(
    morning: MarketBeforeOpen, days: dict[int, FundDay], provider: str, now: dt.datetime
) -> list[Instrument]:
    """Return the provider's funds whose splits and distributions should be requested now.

    Funds with a large overnight gap come first, then those not yet asked about, then those that a
    portfolio holds. Yahoo is asked only about large gaps, until 30 funds have been tried that day.
    """
    providers_days = [
        days[key]
        for key, fund in morning.funds.items()
        if fund.provider == provider
        and key in days
        and key in morning.baselines
        and not fund.retired
    ]
    due = [
        day
        for day in providers_days
        if day.actions is None and (day.ask_for_actions_at or now) <= now
    ]
    if provider == "yahoo":
        has_room = (
            sum(day.ask_for_actions_at is not None for day in providers_days) < _MOST_FROM_YAHOO
        )
        due = [day for day in due if day.has_large_gap and has_room]
    held = {key for stake in morning.stakes.values() for key in stake.fund_ids}
    due.sort(
        key=lambda day: (
            -abs(day.gap or 0) if day.has_large_gap else 0,
            day.ask_for_actions_at is not None,
            day.instrument_id not in held,
        )
    )
    return [morning.funds[day.instrument_id] for day in due]


def _request_actions(
    context: Context,
    name: str,
    funds: Sequence[Instrument],
    day: TradingDay,
    yahoo_history: History,
) -> list[ProviderReply | Exception]:
    """Request today's splits and distributions from the provider `name`, and return its replies.

    Each reply or error is in the order of `funds`. The requests stop at a failure, so the list may
    be shorter than `funds`.
    """
    if name == "simulated":
        return [ProviderReply([], actions_span=(day.date, day.date))] * len(funds)
    gate, answers = SpareBudget(context, name), list[ProviderReply | Exception]()
    requests = [
        Request(fund.symbol, day.calendar, day.number, day.number, gate=gate, actions_only=True)
        for fund in funds
    ]
    with open_providers(trying_once(context.settings), [], yahoo_history, context.clock) as opened:
        provider = BatchProvider(opened[name])
        size = provider.abilities.most_symbols
        for batch in (requests[start : start + size] for start in range(0, len(requests), size)):
            try:
                answers += provider.fetch_many(batch)
            except ProviderError as error:
                answers += [error] * len(batch)
            last = answers[-1]
            failure = last if isinstance(last, Exception) else last.rate_limited
            if isinstance(failure, RateLimited):
                record_poll(context, name, failure, 0)
            if isinstance(last, Exception) or last.actions_failed:
                break
    return answers


def _record_reply(fund: FundDay, answer: ProviderReply | Exception, now: dt.datetime) -> None:
    """Record today's splits and distributions from a vendor's reply, and when to ask again."""
    if isinstance(answer, Exception) or answer.actions_failed or answer.standing_problems:
        fund.ask_for_actions_at = now + _AFTER_A_FAILURE
        return
    fund.ask_for_actions_at = now + _AFTER_NO_ANSWER
    first, last = answer.actions_span or (dt.date.max, dt.date.min)
    if first <= fund.date <= last:
        todays = [action.plain() for action in answer.actions if action.date == fund.date]
        fund.actions = [action.model_dump(mode="json") for action in todays]
