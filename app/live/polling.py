"""Asks one vendor for the quotes of the markets that are trading."""

import datetime as dt
import logging
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import sqlalchemy as sa

from app.fetching.providers.base import Gate, ProviderError
from app.live.quotes import Quote
from app.live.store import fund_days
from app.live.trading_day import TradingDay
from app.live.vendors.base import Listing, QuoteSource, SpoiledBatch
from app.live.vendors.health import (
    BudgetIsShort,
    SpareBudget,
    claim_poll,
    record_poll,
    source_states,
    why_paused,
)
from app.live.vendors.registry import QUOTED_PROVIDERS, open_source
from app.live.watching import Watch, coming_days
from app.markets.instruments import Instrument, instruments_on
from app.portfolios.store import instrument_ids_held_on

log = logging.getLogger(__name__)
_MOST_SPOILED_REQUESTS = 12  # in one poll, which is enough to find a bad symbol among hundreds
_REFUSAL_LASTS = dt.timedelta(minutes=30)
_NEVER = dt.datetime.min.replace(tzinfo=dt.UTC)

Answer = Quote | str  # a quote, or the reason why there is none


class _FundToQuote(NamedTuple):
    """A fund to request a quote for, with its market's trading day."""

    fund: Instrument
    day: TradingDay


class Poller:
    """Polls one vendor for quotes, and applies them to the markets that are trading."""

    def __init__(self, watch: Watch, provider: str) -> None:
        self._watch, self._context, self._provider = watch, watch.context, provider
        self._refused: dict[str, tuple[dt.datetime, str]] = {}  # by symbol: until when, and why
        self._left_out = 0

    def poll(self) -> bool:
        """Fetch and apply the vendor's quotes, if a poll is due.

        Return whether a warning was raised or withdrawn.
        """
        with self._context.database.read() as connection:
            wanted = self._funds_to_quote(connection)
            left_alone = why_paused(connection, self._provider, self._context.clock())
        if not wanted or not claim_poll(self._context, self._provider):
            return False
        if left_alone:
            return self._apply_answers(wanted, {fund.symbol: left_alone for fund, _ in wanted})
        listings = [Listing(fund.symbol, day.calendar) for fund, day in wanted]
        with open_source(self._context, self._provider) as source:
            answers = self._request_quotes(
                source, listings, SpareBudget(self._context, self._provider)
            )
        return self._apply_answers(wanted, answers)

    def _funds_to_quote(self, connection: sa.Connection) -> list[_FundToQuote]:
        """Return the funds that this vendor should quote, in the markets that are trading now.

        Funds that a portfolio holds come first, and then those longest without an answer.
        """
        failing = {name for name, row in source_states(connection).items() if row.error}
        ranked = []
        for day in coming_days(connection, self._context):
            if not day.is_trading(self._context.clock()):
                continue
            funds = instruments_on(connection, day.calendar.name)
            if funds := [fund for fund in funds if self._serves(fund, failing)]:
                held = instrument_ids_held_on(connection, day.date - dt.timedelta(days=1))
                answered_at = {
                    key: fund_day.heard_at for key, fund_day in fund_days(connection, day).items()
                }
                ranked += [
                    (
                        (fund.id not in held, answered_at.get(fund.id) or _NEVER),
                        _FundToQuote(fund, day),
                    )
                    for fund in funds
                ]
        return [wanted for _, wanted in sorted(ranked, key=lambda pair: pair[0])]

    def _serves(self, fund: Instrument, failing: set[str]) -> bool:
        """Return whether this vendor should be asked for the fund's quotes.

        It should if it is the fund's provider. As the fund's fallback, it should only if the
        provider offers no quotes or is in `failing`, the providers whose last poll failed. A
        retired fund is never quoted.
        """
        needs_fallback = fund.provider in failing or fund.provider not in QUOTED_PROVIDERS
        providers = (fund.provider, fund.fallback_provider) if needs_fallback else (fund.provider,)
        return not fund.retired and self._provider in providers

    def _request_quotes(
        self, source: QuoteSource, listings: Sequence[Listing], gate: Gate
    ) -> dict[str, Answer]:
        """Request quotes in batches, and return each symbol's quote or the reason it has none.

        A symbol that makes the vendor refuse a whole batch is skipped for 30 minutes, and the rest
        of the batch is requested again. The poll ends after 12 refused batches, or at any other
        failure.
        """
        now, size = self._context.clock(), source.batch_size
        answers: dict[str, Answer] = {
            symbol: why for symbol, (until, why) in self._refused.items() if until > now
        }
        to_request = [listing for listing in listings if listing.symbol not in answers]
        batches = deque(
            to_request[start : start + size] for start in range(0, len(to_request), size)
        )
        unknown, spoiled = f"{self._provider.capitalize()} has no quote for it.", 0
        failure: ProviderError | None = None
        while batches and not failure:
            try:
                quotes = source.quotes(batch := batches.popleft(), gate)
                answers |= {symbol: quotes.get(symbol, unknown) for symbol, _ in batch}
            except SpoiledBatch as error:
                batches.extendleft(self._without_the_culprit(batch, error, answers))
                spoiled += 1
                failure = error if spoiled >= _MOST_SPOILED_REQUESTS else None
            except ProviderError as error:
                failure = error
        unanswered = [symbol for symbol, _ in listings if symbol not in answers]
        self._record(failure, len(unanswered))
        return answers | dict.fromkeys(unanswered, str(failure))

    def _without_the_culprit(
        self, batch: list[Listing], error: SpoiledBatch, answers: dict[str, Answer]
    ) -> list[list[Listing]]:
        """Return the batches to request in place of a batch that the vendor refused.

        If the error names the symbols to blame, or the batch has only one, those get the error in
        `answers` and are skipped for 30 minutes. Otherwise the batch is halved, to find them.
        """
        culprits = {batch[0].symbol} if len(batch) == 1 else error.named
        if not culprits:
            return [batch[len(batch) // 2 :], batch[: len(batch) // 2]]
        for symbol in culprits:
            answers[symbol] = str(error)
            self._refused[symbol] = self._context.clock() + _REFUSAL_LASTS, str(error)
        rest = [listing for listing in batch if listing.symbol not in culprits]
        return [rest] if rest else []

    def _record(self, failure: ProviderError | None, unanswered: int) -> None:
        """Log and store a poll's `failure`, if any, which left `unanswered` funds without quotes.

        If we stopped only to stay within the vendor's rate limit, no error is stored against it.
        """
        is_short = isinstance(failure, BudgetIsShort)
        if is_short and not self._left_out:
            log.warning(
                "The rate budget for %s is short. Held funds go first, and %d others take turns.",
                self._provider,
                unanswered,
            )
        elif failure and not is_short:
            log.warning("No quotes for %d funds. %s", unanswered, failure)
        self._left_out = unanswered if is_short else 0
        record_poll(self._context, self._provider, None if is_short else failure, self._left_out)

    def _apply_answers(self, wanted: Sequence[_FundToQuote], answers: dict[str, Answer]) -> bool:
        """Record each fund's quote, or its reason for having none, and raise any warnings due.

        `answers` are keyed by symbol. Return whether a warning was raised or withdrawn.
        """
        has_warned = False
        for day in dict.fromkeys(day for _, day in wanted):
            with self._watch.updating(day) as update:
                for fund in (fund for fund, fund_day in wanted if fund_day == day):
                    if isinstance(answer := answers[fund.symbol], Quote):
                        update.take_quote(fund.id, answer)
                    else:
                        update.fund(fund.id).problem = answer
                update.finish()
            has_warned |= update.has_warned
        return has_warned
