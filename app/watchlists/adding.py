"""Adds many instruments at once. A bad entry is named, and spares the rest."""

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
    line: int = Field(description="In JSON, the entry's number.")
    symbol: str
    reason: str


class Additions(BaseModel):
    added: list[InstrumentSummary] = []
    already_watched: list[str] = Field([], description="Left as they are.")
    refused: list[RefusedEntry] = []
    left_out: str | None = Field(
        None, description="Cash, totals, options and bonds, in a sentence."
    )


def add_all(
    context: Context, entries: Sequence[ListedSymbol], defaults: Mapping[str, Any]
) -> Additions:
    """`defaults` are add_instrument's options. An entry's own take precedence, and tags add up."""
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
    """Finds a list's entries among the instruments, under any spelling, and adds the rest."""

    def __init__(self, connection: sa.Connection, defaults: Mapping[str, Any]) -> None:
        self._connection, self._defaults = connection, defaults
        everyone = get_instruments(connection)
        self._by_symbol = {one.symbol: one for one in everyone}
        self._by_listing = {_listing(one.symbol, one.calendar): one for one in everyone}

    def find(self, entry: ListedSymbol) -> Instrument | None:
        written = entry.fields.get("symbol", "").strip().upper()
        if written in self._by_symbol and "exchange" not in entry.fields:
            return self._by_symbol[written]
        symbol, calendar = self._identify(entry)
        return self._by_symbol.get(symbol) or self._by_listing.get(
            _listing(symbol, calendar or likely_calendar(symbol))
        )

    def add(self, entry: ListedSymbol, now: dt.datetime) -> Instrument:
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
        """Its symbol, and its calendar unless the symbol tells that."""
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
    """A venue's one-letter code, or a broker's routing, says nothing."""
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
    return yahoo_symbol(vendor_spelling(symbol), calendar), calendar
