"""Makes live quotes for the simulated market, consistent with the bars it gives after the close."""

from collections.abc import Sequence

import numpy as np

from app.bars.rows import CLOSE, HIGH, LOW, OPEN
from app.core.clock import Clock
from app.fetching.providers.base import Gate, Request
from app.fetching.providers.simulated import Simulated
from app.live.quotes import Quote
from app.live.trading_day import TradingDay
from app.live.vendors.base import Listing
from app.markets.calendar import BAR_SECONDS


class SimulatedQuotes:
    """The source of live quotes that reads prices off the simulated market's bars."""

    batch_size = 1000

    def __init__(self, market: Simulated, clock: Clock) -> None:
        self._market, self._clock = market, clock

    def quotes(self, listings: Sequence[Listing], gate: Gate) -> dict[str, Quote]:
        return {listing.symbol: quote for listing in listings if (quote := self._quote(listing))}

    def _quote(self, listing: Listing) -> Quote | None:
        """Return a quote interpolated within the current bar, or None before the first bar."""
        now = self._clock()
        day = TradingDay.next_to_close(listing.calendar, now).number
        (rows,) = self._market.fetch(Request(listing.symbol, listing.calendar, day, day)).batches
        if not len(begun := rows.take(rows.times <= now.timestamp())):
            return None
        edges = begun.times[-1] + np.array([0, BAR_SECONDS])
        price = round(float(np.interp(now.timestamp(), edges, begun.values[-1, [OPEN, CLOSE]])), 2)
        ended, opening = begun.values[:-1], begun.values.item(0, OPEN)
        high = max(price, float(ended[:, HIGH].max(initial=opening)))
        low = min(price, float(ended[:, LOW].min(initial=opening)))
        return Quote(now, price, opening, high, low)
