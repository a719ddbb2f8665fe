"""Adds, finds, lists and locks instruments."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

import sqlalchemy as sa
from pydantic import BaseModel, ConfigDict, Field

from app.core.database import upsert
from app.core.errors import Conflict, InvalidInput, NotFound
from app.core.paging import Page, Selection, fetch_page
from app.markets.calendar_names import calendar_name
from app.markets.currencies import CurrencySource, currency_code
from app.markets.parameters import Parameters, stored_parameters
from app.markets.symbols import chinese_listing, likely_calendar, normalize_symbol
from app.markets.tables import instruments
from app.markets.tags import has_tag, normalize_name, normalize_tags

ProviderName = Literal["none", "folder", "simulated", "yahoo", "alpaca", "tencent", "sina"]
PROVIDER_NAMES = get_args(ProviderName)

_COLUMN_NAMES = [str(column.name) for column in instruments.c]
_BY_SYMBOL = instruments.select().where(instruments.c.symbol == sa.bindparam("symbol"))
_NOT_RETIRED = instruments.c.retired_at.is_(None)
_BY_ID = instruments.select().where(instruments.c.id == sa.bindparam("id"))
_LOCKED = _BY_ID.with_for_update(key_share=True)
_UPDATE = instruments.update().where(instruments.c.id == sa.bindparam("instrument_id"))


class InstrumentSummary(BaseModel):
    """A watched symbol, with its calendar, providers, parameters and span of stored bars."""

    model_config = ConfigDict(from_attributes=True)

    symbol: str = Field(examples=["SPY"])
    calendar: str = Field(examples=["XNYS"])
    provider: ProviderName
    fallback_provider: ProviderName
    first_day: dt.date | None = Field(description="The first trading day with bars.")
    last_day: dt.date | None
    muted_until: dt.date | None = Field(description="No webhooks for days up to this one.")
    created_at: dt.datetime
    parameters: Parameters
    name: str | None = Field(None, examples=["S&P 500"])
    tags: list[str] = Field([], examples=[["equity", "us"]])
    retired: bool = Field(False, description="Its history stays, but it is no longer watched.")
    actions_known_through: dt.date | None = Field(
        None, description="The last day whose splits and distributions a vendor has given."
    )
    currency: str | None = Field(
        None, description="The currency of its prices, if known. GBp is pence.", examples=["USD"]
    )


@dataclass(frozen=True)
class Instrument:
    """A watched symbol, with its settings and the progress of its fetching and scanning.

    The fields are columns of the `instruments` table, and are explained in tables.py.
    """

    id: int
    symbol: str
    calendar: str
    provider: ProviderName
    fallback_provider: ProviderName
    parameters: Parameters
    muted_until: dt.date | None
    created_at: dt.datetime
    provider_since: dt.datetime
    asked_at: dt.datetime | None
    first_day: dt.date | None
    last_day: dt.date | None
    bars_version: int
    packed_with: str | None
    scan_from: dt.date | None
    scanned_with: str | None
    backfilled: bool
    scan_error: str | None = None
    hours_doubts: dict[str, Any] | None = None
    fetch_again_from: dt.date | None = None
    name: str | None = None
    tags: tuple[str, ...] = ()
    retired_at: dt.datetime | None = None
    invalid_parameters: str | None = None  # what is wrong with the stored ones: no day is judged
    actions_known_from: dt.date | None = None
    actions_known_through: dt.date | None = None
    actions_awaited_from: dt.date | None = None
    currency: str | None = None
    currency_source: CurrencySource | None = None
    ahead_from: dt.date | None = None
    ahead_until: dt.date | None = None
    ahead_with: str | None = None
    former_symbol: str | None = None
    renamed_on: dt.date | None = None

    @property
    def retired(self) -> bool:
        return self.retired_at is not None

    @property
    def is_fetched(self) -> bool:
        """Return whether the instrument is fetched: it has a provider and is not retired."""
        return self.provider != "none" and not self.retired

    def is_muted(self, day: dt.date) -> bool:
        """Return whether notifications about `day` are suppressed, by muting or by retirement."""
        return self.retired or (self.muted_until is not None and day <= self.muted_until)


def add_instrument(
    connection: sa.Connection,
    now: dt.datetime,
    symbol: str,
    *,
    calendar: str | None = None,
    provider: str | None = None,
    fallback_provider: str | None = None,
    parameters: Mapping[str, object] | None = None,
    exist_ok: bool = False,
    name: str | None = None,
    tags: Sequence[str] = (),
    currency: str | None = None,
    currency_source: CurrencySource = "user",
) -> Instrument:
    """Start watching a symbol, and return the new instrument.

    The calendar and the provider default to the symbol's likely market and a vendor that needs no
    key. A symbol that is already watched raises Conflict or, with `exist_ok`, is returned as it is.
    """
    symbol = normalize_symbol(symbol)
    calendar = calendar_name(calendar or likely_calendar(symbol))
    if provider is None:
        is_chinese = chinese_listing(symbol, calendar)
        provider, usual = ("tencent", "sina") if is_chinese else ("yahoo", "none")
        fallback_provider = fallback_provider or usual
    fallback_provider = fallback_provider or "none"
    check_providers(symbol, calendar, provider, fallback_provider)
    row = {
        "symbol": symbol,
        "calendar": calendar,
        "provider": provider,
        "fallback_provider": fallback_provider,
        "parameters": Parameters().changed(parameters or {}).model_dump(),
        "created_at": now,
        "provider_since": now,
        "bars_version": 0,
        "backfilled": False,
        "name": normalize_name(name),
        "tags": normalize_tags(tags),
        "currency": currency_code(currency) if currency else None,
        "currency_source": currency_source if currency else None,
    }
    insert = upsert(connection, instruments).on_conflict_do_nothing().returning(instruments)
    added = connection.execute(insert, row).first()
    if not added and not exist_ok:
        raise Conflict(f"{symbol} is already watched. Change it with `rangewatch set {symbol}`.")
    return _instrument(added) if added else get_instrument(connection, symbol)


def find_instrument(connection: sa.Connection, symbol: str) -> Instrument | None:
    """Return the instrument with this symbol, or None if the symbol is not watched."""
    row = connection.execute(_BY_SYMBOL, {"symbol": normalize_symbol(symbol)}).first()
    return None if row is None else _instrument(row)


def get_instrument(connection: sa.Connection, symbol: str) -> Instrument:
    """Return the instrument with this symbol, or raise NotFound."""
    instrument = find_instrument(connection, symbol)
    if instrument is None:
        raise NotFound(f"{symbol} is not watched. Add it, or import its bars.")
    return instrument


def get_instruments(connection: sa.Connection, symbols: Sequence[str] = ()) -> list[Instrument]:
    """Return the instruments with these symbols, each once, or all instruments if none is named."""
    if symbols:
        named = [get_instrument(connection, symbol) for symbol in symbols]
        return list({instrument.id: instrument for instrument in named}.values())
    return _by_symbol(connection, instruments.select())


def tagged_instruments(connection: sa.Connection, tag: str) -> list[Instrument]:
    """Return the instruments that have a tag, or raise NotFound if none has it."""
    query = instruments.select().where(*of_symbol(connection, Selection(tag=tag), instruments.c.id))
    return _by_symbol(connection, query)


def instruments_on(connection: sa.Connection, calendar: str) -> list[Instrument]:
    """Return the instruments on the named calendar, including retired ones, in order of symbol."""
    query = instruments.select().where(instruments.c.calendar == calendar)
    return _by_symbol(connection, query)


def tags_in_use(connection: sa.Connection) -> list[str]:
    lists = connection.execute(sa.select(instruments.c.tags).distinct()).scalars()
    return sorted({tag for tags in lists for tag in tags})


def instruments_of_provider(connection: sa.Connection, provider: str) -> list[Instrument]:
    """Return the instruments that have this main provider and are not retired."""
    query = instruments.select().where(instruments.c.provider == provider, _NOT_RETIRED)
    return _by_symbol(connection, query)


def watched_symbols(connection: sa.Connection) -> list[str]:
    return list(connection.execute(sa.select(instruments.c.symbol)).scalars())


def calendars_in_use(connection: sa.Connection) -> list[str]:
    """Return the sorted names of the calendars of instruments that are not retired."""
    query = sa.select(instruments.c.calendar).where(_NOT_RETIRED).distinct()
    return sorted(connection.execute(query).scalars())


def list_instruments(connection: sa.Connection, selection: Selection) -> Page[InstrumentSummary]:
    """Return a page of the instruments that match the selection's symbol, tag and dates."""
    query = instruments.select().where(*of_symbol(connection, selection, instruments.c.id))
    if selection.first:
        query = query.where(instruments.c.last_day >= selection.first)
    if selection.last:
        query = query.where(instruments.c.first_day <= selection.last)
    rows, cursor = fetch_page(connection, query, [instruments.c.symbol], selection)
    items = [InstrumentSummary.model_validate(_from_columns(row)) for row in rows]
    return Page[InstrumentSummary](items=items, next_cursor=cursor)


def of_symbol(
    connection: sa.Connection, selection: Selection, column: sa.ColumnElement[int]
) -> list[sa.ColumnElement[bool]]:
    """Return SQL conditions that limit a `column` of instrument ids to the selected ones.

    There is one for the selection's symbol and one for its tag, if they are set. An unknown symbol
    or tag raises NotFound, so that a typo does not pass for an empty result.
    """
    conditions = []
    if selection.symbol is not None:
        conditions.append(column == get_instrument(connection, selection.symbol).id)
    if selection.tag is not None:
        tagged = sa.select(instruments.c.id).where(has_tag(instruments.c.tags, selection.tag))
        if connection.execute(tagged.limit(1)).first() is None:
            raise NotFound(f"No instrument has the tag {selection.tag!r}.")
        conditions.append(column.in_(tagged.correlate(None)))
    return conditions


def lock_instrument(connection: sa.Connection, instrument: Instrument) -> Instrument:
    """Lock an instrument against other writers until commit, and return its current state."""
    row = connection.execute(_LOCKED, {"id": instrument.id}).first()
    if row is None:
        raise NotFound(f"{instrument.symbol} was removed meanwhile.")
    return _instrument(row)


def lock_instruments(
    connection: sa.Connection, many: Sequence[Instrument]
) -> dict[int, Instrument]:
    """Lock several instruments against other writers, and return their current states by id.

    They are always locked in order of symbol, so that writers cannot deadlock.
    """
    query = instruments.select().where(instruments.c.id.in_([instrument.id for instrument in many]))
    rows = connection.execute(query.order_by(instruments.c.symbol).with_for_update(key_share=True))
    locked = {row.id: _instrument(row) for row in rows}
    for instrument in many:
        if instrument.id not in locked:
            raise NotFound(f"{instrument.symbol} was removed meanwhile.")
    return locked


def update_instrument(connection: sa.Connection, instrument: Instrument, **values: object) -> None:
    connection.execute(_UPDATE, {"instrument_id": instrument.id, **values})


def update_instruments(connection: sa.Connection, values: Mapping[int, dict[str, object]]) -> None:
    """Update several instruments, given the new column `values` of each by instrument id.

    Every instrument's values must name the same columns.
    """
    if values:
        connection.execute(
            _UPDATE,
            [
                {"instrument_id": instrument_id} | columns
                for instrument_id, columns in values.items()
            ],
        )


def mark_for_rescan(connection: sa.Connection, locked: Instrument, day: dt.date) -> None:
    """Mark an instrument's verdicts from `day` on to be checked again by the next scan.

    The caller must have locked the instrument's row (`locked`).
    """
    scan_from = locked.scan_from and min(day, locked.scan_from)
    update_instrument(connection, locked, scan_from=scan_from, bars_version=locked.bars_version + 1)


def _by_symbol(connection: sa.Connection, query: sa.Select[Any]) -> list[Instrument]:
    """Run a query for instruments, and return them in order of symbol."""
    rows = connection.execute(query.order_by(instruments.c.symbol)).all()
    return [_instrument(row) for row in rows]


def _instrument(row: sa.Row[Any]) -> Instrument:
    return _from_columns(dict(zip(_COLUMN_NAMES, row, strict=True)))


def _from_columns(columns: dict[str, Any]) -> Instrument:
    parameters, problem = stored_parameters(columns["parameters"])
    return Instrument(**{**columns, "parameters": parameters, "invalid_parameters": problem})


def check_providers(symbol: str, calendar: str, provider: str, fallback: str) -> None:
    """Raise InvalidInput unless the provider and its fallback are allowed for this symbol."""
    for name in (provider, fallback):
        if name not in PROVIDER_NAMES:
            raise InvalidInput(
                f"Unknown provider {name!r}. Choose one of {', '.join(PROVIDER_NAMES)}."
            )
        if name in ("tencent", "sina") and not chinese_listing(symbol, calendar):
            raise InvalidInput(
                f"{name} serves six-digit Chinese symbols only, not {symbol} on {calendar}."
            )
    if fallback == "simulated" or (fallback != "none" and provider in ("none", "simulated")):
        raise InvalidInput("A fallback must be a real provider behind a real provider.")
