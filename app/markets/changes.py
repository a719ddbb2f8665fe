"""Changes, renames and removes instruments."""

import datetime as dt
from collections.abc import Mapping
from typing import Any

import sqlalchemy as sa

from app.core.errors import Conflict, InvalidInput
from app.markets.instruments import (
    Instrument,
    check_providers,
    find_instrument,
    get_instrument,
    lock_instrument,
    mark_for_rescan,
    update_instrument,
)
from app.markets.symbols import normalize_symbol
from app.markets.tables import instruments
from app.markets.tags import normalize_name, normalize_tags


def change_instrument(
    connection: sa.Connection, now: dt.datetime, symbol: str, changes: Mapping[str, Any]
) -> Instrument:
    """Apply `changes` to an instrument's settings, and return the updated instrument.

    The keys are provider, fallback_provider, muted_until, name, tags, retired and parameters. Keys
    that are left out keep their values, and so do parameters that are not named.
    """
    instrument = lock_instrument(connection, get_instrument(connection, symbol))
    provider = changes.get("provider") or instrument.provider
    fallback = changes.get("fallback_provider") or instrument.fallback_provider
    if provider == "none" and not changes.get("fallback_provider"):
        fallback = "none"
    if (provider, fallback) != (instrument.provider, instrument.fallback_provider):
        check_providers(instrument.symbol, instrument.calendar, provider, fallback)
    if provider == "simulated" != instrument.provider and instrument.last_day:
        raise Conflict(f"{instrument.symbol} has real bars, which simulated ones would replace.")
    if instrument.provider == "simulated" != provider and instrument.last_day:
        raise Conflict(f"{instrument.symbol} has simulated bars. Remove it and add it again.")
    retired = instrument.retired if changes.get("retired") is None else changes["retired"]
    values = {
        "provider": provider,
        "fallback_provider": fallback,
        "muted_until": changes.get("muted_until", instrument.muted_until),
        "parameters": instrument.parameters.changed(changes.get("parameters") or {}).model_dump(),
        "name": normalize_name(changes.get("name", instrument.name)),
        "tags": normalize_tags(changes.get("tags", instrument.tags) or ()),
        "retired_at": (instrument.retired_at or now) if retired else None,
    }
    if not instrument.is_fetched and provider != "none" and not retired:
        values |= {"provider_since": now, "asked_at": None}
    if instrument.actions_awaited_from and {provider, fallback} <= {"none", "folder"}:
        # No vendor will answer now, so the days that waited for one are judged again.
        values["actions_awaited_from"] = None
        mark_for_rescan(connection, instrument, instrument.actions_awaited_from)
    update_instrument(connection, instrument, **values)
    return get_instrument(connection, symbol)


def rename_instrument(connection: sa.Connection, locked: Instrument, symbol: str) -> Instrument:
    """Give an instrument, which the caller has `locked`, a new symbol, and return it renamed."""
    symbol = normalize_symbol(symbol)
    if symbol == locked.symbol:
        raise InvalidInput(f"{symbol} is its symbol already.")
    if find_instrument(connection, symbol):
        raise Conflict(f"{symbol} is already watched. If that is this fund, remove {symbol} first.")
    if locked.provider == "simulated":
        raise Conflict(f"{locked.symbol} is simulated, and its prices follow from its symbol.")
    check_providers(symbol, locked.calendar, locked.provider, locked.fallback_provider)
    update_instrument(connection, locked, symbol=symbol)
    return get_instrument(connection, symbol)


def remove_instrument(connection: sa.Connection, symbol: str) -> None:
    """Delete the instrument with its bars, verdicts and alerts."""
    instrument = get_instrument(connection, symbol)
    connection.execute(instruments.delete().where(instruments.c.id == instrument.id))
