"""Adds many instruments at once. A bad entry is reported, and does not stop the others."""

import datetime as dt
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.context import Context
from app.core.errors import InvalidInput, RangewatchError, describe
from app.markets.calendar_names import calendar_name
from app.markets.currencies import known_code
from app.markets.instruments import (
    Instrument,
    InstrumentSummary,
    add_instrument,
    get_instruments,
)
from app.markets.parameters import Parameters
from app.markets.symbols import likely_calendar, normalize_symbol, yahoo_symbol
from app.watchlists.reading import ListedSymbol
from app.watchlists.skipping import ISIN
from app.watchlists.spellings import suffix_of_venue, vendor_spelling

_OPTIONS = ("name", "provider", "fallback_provider")
_TOO_LONG_FOR_AMERICA = re.compile(r"[A-Z]{6,}")
_CODE_LENGTHS = {"XSHG": 6, "XKRX": 6}  # a spreadsheet drops their leading zeros


class RefusedEntry(BaseModel):
    """An entry of the list that could not be added, with the reason."""

    line: int = Field(description="In JSON, the entry's number.")
    symbol: str
    reason: str


class Additions(BaseModel):
    """The result of adding a list of instruments: which were added, already watched or refused."""

    added: list[InstrumentSummary] = []
    already_watched: list[str] = Field([], description="Left as they are.")
    refused: list[RefusedEntry] = []
    left_out: str | None = Field(
        None, description="Cash, totals, options and bonds, in a sentence."
    )


def add_all(
    context: Context, entries: Sequence[ListedSymbol], defaults: Mapping[str, Any]
) -> Additions:
    """Add the entries that are not yet watched as instruments, and report what became of each.

    `defaults` holds options for `add_instrument`. An entry's own fields take precedence over them,
    except that tags from both are kept.
    """
    Parameters().changed(defaults.get("parameters") or {})  # one error, not one for each entry
    result = Additions()
    with context.database.write() as connection:
        watchlist = Watchlist(connection, defaults)
        for entry in entries:
            try:
                if watched := watchlist.find(entry):
                    result.already_watched.append(watched.symbol)
                else:
                    added = watchlist.add(entry, context.clock())
                    result.added.append(InstrumentSummary.model_validate(added))
            except RangewatchError as error:
                shown = repr(entry.fields.get("symbol", "")[:40])[1:-1]
                result.refused.append(
                    RefusedEntry(line=entry.line, symbol=shown, reason=describe(error))
                )
    return result


class Watchlist:
    """A lookup of the instruments in the database, used to add a user's list without duplicates.

    It finds an instrument under any spelling of its symbol, such as SPY.US for SPY, and adds those
    that are new.
    """

    def __init__(self, connection: sa.Connection, defaults: Mapping[str, Any]) -> None:
        self._connection, self._defaults = connection, defaults
        instruments = get_instruments(connection)
        self._by_symbol = {instrument.symbol: instrument for instrument in instruments}
        self._by_listing = {
            _listing(instrument.symbol, instrument.calendar): instrument
            for instrument in instruments
        }

    def find(self, entry: ListedSymbol) -> Instrument | None:
        """Return the stored instrument that an entry means, under any spelling, or None."""
        written = entry.fields.get("symbol", "").strip().upper()
        if written in self._by_symbol and "exchange" not in entry.fields:
            return self._by_symbol[written]
        symbol, calendar = self._identify(entry)
        return self._by_symbol.get(symbol) or self._by_listing.get(
            _listing(symbol, calendar or likely_calendar(symbol))
        )

    def add(self, entry: ListedSymbol, now: dt.datetime) -> Instrument:
        """Add an entry of a user's list as a new instrument, and return the instrument.

        Raises InvalidInput if no exchange is given and the symbol would be taken for a US ticker,
        but cannot be one: its currency is not dollars, or it has a market value and six letters or
        more.
        """
        symbol, calendar = self._identify(entry)
        currency = entry.fields.get("currency") or "USD"
        is_guessed = not calendar and not entry.fields.get("exchange")
        if (
            is_guessed
            and currency.upper() not in ("USD", "$")
            and likely_calendar(symbol) == "XNYS"
        ):
            raise InvalidInput(
                f"The list has it in {currency[:10]}, but the symbol reads as American. Add its "
                "market's suffix, as in VUSA.L, or give --calendar."
            )
        is_priced = entry.line and "value" in entry.fields
        if is_guessed and is_priced and _TOO_LONG_FOR_AMERICA.fullmatch(symbol):
            raise InvalidInput(
                "It would be taken for an American ticker, but none is that long. Add its "
                "market's suffix, as in NIFTYBEES.NS, or give --calendar."
            )
        fields = {name: value for name in _OPTIONS if (value := entry.fields.get(name))}
        options = {**self._defaults, **fields, "calendar": calendar}
        options["tags"] = [*self._defaults.get("tags", ()), entry.fields.get("tags", "")]
        if "provider" in fields:
            options["provider"] = fields["provider"].lower()
        listed_currency = known_code(entry.fields.get("price_currency", ""))
        if listed_currency and not options.get("currency"):
            options |= {"currency": listed_currency, "currency_source": "file"}
        added = add_instrument(self._connection, now, symbol, **options)
        self._by_symbol[symbol] = self._by_listing[_listing(symbol, added.calendar)] = added
        return added

    def _identify(self, entry: ListedSymbol) -> tuple[str, str | None]:
        """Return an entry's symbol as vendors spell it, and the name of its calendar.

        The calendar is None if it is to be inferred from the symbol.
        """
        venue = entry.fields.get("exchange", "")
        symbol = normalize_symbol(vendor_spelling(entry.fields.get("symbol", ""), venue))
        if ISIN.fullmatch(symbol):
            raise InvalidInput("It is an ISIN, and not a ticker.")
        stated = entry.fields.get("calendar") or _calendar_of(
            venue, symbol, self._defaults.get("calendar")
        )
        calendar = calendar_name(stated) if stated else None
        if symbol.isdigit() and calendar:
            symbol = symbol.zfill(_CODE_LENGTHS.get(calendar, 0))
        return symbol, calendar


def _calendar_of(venue: str, symbol: str, default: str | None) -> str | None:
    """Return the name of the trading calendar for the exchange `venue` in a user's list.

    None means that the calendar is to be inferred from `symbol`, as for any exchange that has a
    known symbol suffix. The result is `default` if `venue` is no exchange (under three letters, or
    the order router SMART), or is an unknown one. Raises InvalidInput for an unknown one if there
    is no default and the symbol has no suffix.
    """
    if len(venue) <= 2 or venue.upper() == "SMART":
        return default
    if suffix_of_venue(venue) is not None:
        return None
    with suppress(InvalidInput):
        return calendar_name(venue)
    if default or "." in symbol:
        return default
    raise InvalidInput(f"Its exchange, {venue[:40]!r}, is not known here. Give its --calendar.")


def _listing(symbol: str, calendar: str) -> tuple[str, str]:
    """Return a key that is the same for every spelling of one symbol on one calendar."""
    return yahoo_symbol(vendor_spelling(symbol), calendar), calendar
