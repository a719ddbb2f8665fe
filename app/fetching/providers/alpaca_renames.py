"""Finds the splits and payouts that Alpaca lists only under a renamed fund's former ticker."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

from app.fetching.providers.alpaca_actions import Announced
from app.fetching.providers.base import ProviderError, ProviderReply, Request
from app.markets.symbols import alpaca_symbol
from app.prices.renaming import RENAMED_AHEAD_BY

# Alpaca refused a request, and either named this ticker as invalid or named none.
Refusal = Literal["named", "suspected"]


class FormerTicker(NamedTuple):
    """A fund's former ticker as Alpaca spells it, and the last day on which it means that fund."""

    ticker: str
    until: dt.date

    def added_to(self, current: list[Announced], former: list[Announced]) -> list[Announced]:
        """Return a renamed fund's splits and payouts, from the lists under both of its tickers.

        An entry in the `former` ticker's list is added to the `current` ticker's, unless it is
        there already or is dated after `until`.
        """
        listed = {(action.date, action.kind) for action in current}
        return current + [
            action
            for action in former
            if action.date <= self.until and (action.date, action.kind) not in listed
        ]

    def after_refusal(
        self, refusal: Refusal, request: Request, bars: ProviderReply, last: dt.date
    ) -> ProviderReply:
        """Return the reply `bars`, marked as proving nothing about the days of this ticker.

        `last` is the last day whose splits and payouts were asked for.
        """
        # A refusal that names no ticker may pass, so it is worth asking again for a while.
        if refusal == "suspected" and request.calendar.day(request.last) <= self.until:
            problem = f"Alpaca refused to answer for its former ticker, {self.ticker}."
            return bars.without_actions(ProviderError(problem))
        return replace(bars, actions_span=(self.until + dt.timedelta(days=1), last))


def former_tickers(requests: Sequence[Request], first: dt.date) -> dict[str, FormerTicker]:
    """Return, by current symbol, the former tickers that still meant their funds on day `first`.

    A ticker means its fund for a week after the renaming, as it may later be another company's. It
    does so only until the day of the renaming if another of the `requests` has the ticker already.
    """
    in_use = {request.symbol for request in requests}
    tickers = {}
    for request in requests:
        if request.former_symbol:
            until = request.renamed_on or dt.date.min
            if request.former_symbol not in in_use:
                until += RENAMED_AHEAD_BY
            if until >= first:
                tickers[request.symbol] = FormerTicker(alpaca_symbol(request.former_symbol), until)
    return tickers
