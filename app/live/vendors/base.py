"""Defines the interface that every vendor's source of live quotes implements."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

from app.fetching.providers.base import Gate, ProviderError
from app.live.quotes import Quote
from app.markets.calendar import Calendar


class Listing(NamedTuple):
    """A symbol to request a quote for, with the calendar of its exchange."""

    symbol: str
    calendar: Calendar


class SpoiledBatch(ProviderError):
    """The error raised when a vendor refuses a whole request, perhaps over one bad symbol."""

    def __init__(self, message: str, named: Collection[str] = ()) -> None:
        super().__init__(message)
        self.named = set(named)  # the symbols that the vendor called invalid, in our spelling


class QuoteSource(Protocol):
    """A vendor's client that returns quotes for up to `batch_size` symbols in one request."""

    batch_size: int

    def quotes(self, listings: Sequence[Listing], gate: Gate) -> Mapping[str, Quote]:
        """Make one request, and return the quotes by our symbol. Unknown symbols are left out.

        `gate` is consulted first, to keep within the vendor's rate limit.
        """


def readable_quotes(
    vendors_symbols: Mapping[str, str], entries: Mapping[str, Any], read: Callable[[Any], Quote]
) -> dict[str, Quote]:
    """Parse a vendor's entries with `read`, and return the quotes by our symbol.

    `vendors_symbols` maps our symbols to the vendor's, which key `entries`. An entry that is
    missing or cannot be parsed is left out.
    """
    quotes = {}
    for symbol, vendors_symbol in vendors_symbols.items():
        with suppress(LookupError, TypeError, ValueError, AttributeError, OverflowError, OSError):
            quotes[symbol] = read(entries[vendors_symbol])
    return quotes
