"""Adds many instruments at once. A bad entry is named, and spares the rest."""

from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import BaseModel, Field

from app.context import Context
from app.core.errors import RangewatchError, describe
from app.markets.calendar_names import calendar_name
from app.markets.instruments import InstrumentSummary, add_instrument, watched_symbols
from app.markets.parameters import Parameters
from app.markets.symbols import normalize_symbol
from app.watchlists.reading import ListedSymbol

_CODE_LENGTHS = {"XSHG": 6, "XKRX": 6}  # a spreadsheet drops their leading zeros


class RefusedEntry(BaseModel):
    line: int = Field(description="In JSON, the entry's number.")
    symbol: str
    reason: str


class Additions(BaseModel):
    added: list[InstrumentSummary] = []
    already_watched: list[str] = Field([], description="Left as they are.")
    refused: list[RefusedEntry] = []


def add_all(
    context: Context, entries: Sequence[ListedSymbol], defaults: Mapping[str, Any]
) -> Additions:
    """`defaults` are add_instrument's options. An entry's own take precedence, and tags add up."""
    Parameters().changed(defaults.get("parameters") or {})  # one error, not one for each entry
    result = Additions()
    with context.database.write() as connection:
        watched = set(watched_symbols(connection))
        for line, fields in entries:
            options = {**defaults, **{name: value for name, value in fields.items() if value}}
            options["tags"] = [*defaults.get("tags", ()), fields.get("tags", "")]
            if fields.get("provider"):
                options["provider"] = fields["provider"].lower()
            try:
                symbol = _full_symbol(options.pop("symbol", ""), options.get("calendar"))
                if symbol in watched:
                    result.already_watched.append(symbol)
                    continue
                added = add_instrument(connection, context.clock(), symbol, **options)
            except RangewatchError as error:
                shown = repr(fields.get("symbol", "")[:40])[1:-1]
                result.refused.append(RefusedEntry(line=line, symbol=shown, reason=describe(error)))
                continue
            watched.add(symbol)
            result.added.append(InstrumentSummary.model_validate(added))
    return result


def _full_symbol(text: str, calendar: str | None) -> str:
    symbol = normalize_symbol(text)
    if symbol.isdigit() and calendar:
        return symbol.zfill(_CODE_LENGTHS.get(calendar_name(calendar), 0))
    return symbol
