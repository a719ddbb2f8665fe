"""What a source of quotes offers."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

from app.fetching.providers.base import Gate, ProviderError
from app.live.quotes import Quote
from app.markets.calendar import Calendar


class Listing(NamedTuple):
    symbol: str
    calendar: Calendar


class SpoiledBatch(ProviderError):
    """The vendor refused a whole request, perhaps for the sake of one symbol in it."""

    def __init__(self, message: str, named: Collection[str] = ()) -> None:
        super().__init__(message)
        self.named = set(named)  # our symbols for those that it called invalid


class QuoteSource(Protocol):
    batch_size: int

    def quotes(self, listings: Sequence[Listing], gate: Gate) -> Mapping[str, Quote]:
        """Return quotes by our symbol, from one request. Unknown symbols are left out."""


def readable_quotes(
    vendors_symbols: Mapping[str, str], entries: Mapping[str, Any], read: Callable[[Any], Quote]
) -> dict[str, Quote]:
    """Read the vendor's entry for each of our symbols. One that cannot be read is left out."""
    quotes = {}
    for symbol, theirs in vendors_symbols.items():
        with suppress(LookupError, TypeError, ValueError, AttributeError, OverflowError, OSError):
            quotes[symbol] = read(entries[theirs])
    return quotes
