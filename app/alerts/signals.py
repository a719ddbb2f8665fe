"""Reads signals: each day's verdict, with the position and risk forecast for the next day."""

import datetime as dt
from typing import Any, Literal

import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.core.errors import InvalidInput
from app.core.paging import Page, Selection, fetch_page
from app.markets.instruments import of_symbol
from app.markets.symbols import is_symbol
from app.markets.tables import instruments
from app.scans.tables import in_force, verdicts
from app.scans.verdict import Outcome, Risk, rarity_text


class _Symbol(BaseModel):
    """A base model that puts `symbol` first among a signal's fields."""

    symbol: str = Field(examples=["SPY"])


class _PapersSignal(Outcome, _Symbol):
    """A day's verdict, with the next day's position: 0 after a downside alert, and otherwise 1.

    That is the exit rule of the paper by Xu, Tian and Qin.
    """

    position: Literal[0, 1] = Field(
        description="For effective_date: 0 after a downside alert, and otherwise 1, also when "
        "the day was not evaluated."
    )
    stale: bool = Field(description="effective_date has closed: do not act on this position.")
    rarity_text: str | None = Field(examples=["the most unusual of the last 120 days"])
    revision: int = Field(examples=[1])
    simulated: bool


class Signal(Risk, _PapersSignal):
    """An instrument's verdict on one day, with its position and risk forecast for the next day.

    The position is 0 (out of the market) after a downside alert, and otherwise 1.
    """


SignalMemory = dict[str, tuple[int, Signal]]  # by symbol: a verdict's id, and its signal

_SIGNALS = sa.select(
    instruments.c.symbol,
    instruments.c.provider,
    verdicts.c.instrument_id,
    verdicts.c.id,
    verdicts.c.revision,
    *(verdicts.c[name] for name in (*Outcome.model_fields, *Risk.model_fields)),
).join_from(verdicts, instruments)
_EARLIER = verdicts.alias("earlier")


def list_signals(
    connection: sa.Connection,
    selection: Selection,
    now: dt.datetime,
    *,
    status: str | None = None,
    as_of: dt.datetime | None = None,
    oldest_first: bool = False,
) -> Page[Signal]:
    """Return a page of signals, by default the newest first.

    With `as_of`, return the signals as they were at that time.
    """
    query = _SIGNALS.where(
        in_force(verdicts, as_of),
        *of_symbol(connection, selection, verdicts.c.instrument_id),
        *selection.dates(verdicts.c.date),
    )
    if status:
        query = query.where(verdicts.c.status == status)
    keys = [verdicts.c.date, verdicts.c.instrument_id]
    rows, cursor = fetch_page(connection, query, keys, selection, descending=not oldest_first)
    items = [_with_derived_fields(row, as_of or now) for row in rows]
    return Page[Signal].model_validate({"items": items, "next_cursor": cursor})


def latest_signals(
    connection: sa.Connection,
    selection: Selection,
    now: dt.datetime,
    *,
    as_of: dt.datetime | None = None,
    memory: SignalMemory | None = None,
) -> Page[Signal]:
    """Return a page with each instrument's latest signal, in the order of their symbols.

    With `as_of`, return the signals as they were at that time. `memory` is a cache that the caller
    keeps between calls. A stored verdict never changes, so only new verdicts, and signals that have
    since expired, are read again.
    """
    if selection.cursor and not is_symbol(selection.cursor):
        raise InvalidInput("cursor is not one that this list gave out.")
    newest = (
        sa.select(_EARLIER.c.id)
        .where(
            _EARLIER.c.instrument_id == instruments.c.id,
            in_force(_EARLIER, as_of),
            *selection.dates(_EARLIER.c.date),
        )
        .order_by(_EARLIER.c.date.desc())
        .limit(1)
        .correlate(instruments)
        .scalar_subquery()
    )
    query = sa.select(instruments.c.symbol, newest).where(
        *of_symbol(connection, selection, instruments.c.id)
    )
    # Paged here: a filter on the subquery would have the database run it twice.
    latest_ids = sorted(
        (symbol, verdict_id)
        for symbol, verdict_id in connection.execute(query).all()
        if verdict_id and symbol > (selection.cursor or "")
    )
    page, now = latest_ids[: selection.limit], as_of or now
    memory = {} if memory is None else memory
    signals = {}
    for symbol, verdict_id in page:
        known_id, signal = memory.get(symbol, (None, None))
        if signal and known_id == verdict_id and signal.stale == (now >= signal.expires_at):
            signals[verdict_id] = signal
    if unknown := [verdict_id for _, verdict_id in page if verdict_id not in signals]:
        for row in connection.execute(_SIGNALS.where(verdicts.c.id.in_(unknown))).all():
            signals[row.id] = Signal.model_validate(_with_derived_fields(row._asdict(), now))
            memory[row.symbol] = row.id, signals[row.id]
    items = [signals[verdict_id] for _, verdict_id in page if verdict_id in signals]
    return Page[Signal](
        items=items, next_cursor=page[-1][0] if len(latest_ids) > len(page) else None
    )


def _with_derived_fields(row: dict[str, Any], now: dt.datetime) -> dict[str, Any]:
    """Add `position`, `stale`, `rarity_text` and `simulated` to a verdict's row, and return it."""
    row["position"] = 0 if row["downside_alert"] else 1
    row["stale"] = now >= row["expires_at"]
    row["rarity_text"] = row["rarity"] and rarity_text(row["rarity"], row["window_days"])
    row["simulated"] = row["provider"] == "simulated"
    return row
