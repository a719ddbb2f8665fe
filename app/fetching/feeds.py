"""Where fetching stands for each instrument."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import sqlalchemy as sa

from app.core.database import upsert
from app.fetching.tables import feeds, provider_errors
from app.markets.instruments import Instrument
from app.markets.tables import instruments as instruments_table

_NOTE_ASKED = instruments_table.update().where(instruments_table.c.id == sa.bindparam("instrument"))
_TAKE_UP = _NOTE_ASKED.where(instruments_table.c.fetch_again_from == sa.bindparam("taken_up"))
_LONGEST_CLOSURE = dt.timedelta(days=12)
_MOST_NAMED = 200  # instruments in a query; for more, it is quicker to read all


@dataclass(frozen=True)
class Feed:
    fetch_from: dt.date | None = None
    next_fetch_at: dt.datetime = dt.datetime.min.replace(tzinfo=dt.UTC)  # noqa: RUF009
    error: str | None = None
    cursor: dict[str, Any] = field(default_factory=dict)
    failures: int = 0
    tried_at: dt.datetime | None = None
    awaits_network: bool = False

    def lacks_history(self, instrument: Instrument) -> bool:
        """Whether the days from before the instrument was watched are still to be fetched."""
        watched_from = instrument.provider_since.date() - _LONGEST_CLOSURE
        return self.fetch_from is None or self.fetch_from < watched_from


@dataclass(frozen=True)
class FeedUpdate:
    instrument: Instrument
    feed: Feed
    asked_at: dt.datetime | None  # None: its days must not count as missing yet


def provider_names(instrument: Instrument) -> list[str]:
    names = dict.fromkeys((instrument.provider, instrument.fallback_provider))
    return [name for name in names if name != "none"]


def load_feeds(connection: sa.Connection, instruments: Sequence[Instrument]) -> dict[int, Feed]:
    """A feed starts afresh when the instrument's providers change."""
    columns = [feeds.c[name] for name in Feed.__dataclass_fields__]
    stored = _current(connection, instruments, sa.select(*columns))
    return {one.id: Feed(*stored.get(one.id, ())) for one in instruments}


def feed_errors(connection: sa.Connection, instruments: Sequence[Instrument]) -> dict[int, str]:
    query = sa.select(feeds.c.error).where(feeds.c.error.is_not(None))
    fetched = [one for one in instruments if one.is_fetched]
    return {key: error for key, (error,) in _current(connection, fetched, query).items()}


def save_feeds(connection: sa.Connection, updates: Sequence[FeedUpdate]) -> None:
    """Store where fetching stands, except for instruments that were renamed during the fetch."""
    named = sa.select(instruments_table.c.id, instruments_table.c.symbol).where(
        instruments_table.c.id.in_([update.instrument.id for update in updates])
    )
    symbols = {row.id: row.symbol for row in connection.execute(named)} if updates else {}
    updates = [u for u in updates if symbols.get(u.instrument.id) == u.instrument.symbol]
    if not updates:
        return
    rows = [
        vars(one.feed)
        | {
            "instrument_id": one.instrument.id,
            "providers": " ".join(provider_names(one.instrument)),
        }
        for one in updates
    ]
    insert = upsert(connection, feeds)
    replaced = {name: insert.excluded[name] for name in rows[0]}
    connection.execute(
        insert.on_conflict_do_update(index_elements=["instrument_id"], set_=replaced), rows
    )
    if asked := [one for one in updates if one.asked_at]:
        notes = [{"instrument": one.instrument.id, "asked_at": one.asked_at} for one in asked]
        connection.execute(_NOTE_ASKED, notes)
    for instrument in (one.instrument for one in updates):
        if day := instrument.fetch_again_from:
            done = {"instrument": instrument.id, "taken_up": day, "fetch_again_from": None}
            connection.execute(_TAKE_UP, done)


def count_errors(connection: sa.Connection, counts: Mapping[str, int]) -> None:
    for provider, count in sorted(counts.items()):
        insert = upsert(connection, provider_errors).values(provider=provider, total=count)
        more = {"total": provider_errors.c.total + count}
        connection.execute(insert.on_conflict_do_update(index_elements=["provider"], set_=more))


def error_totals(connection: sa.Connection) -> dict[str, int]:
    return {row.provider: row.total for row in connection.execute(provider_errors.select())}


def _current(
    connection: sa.Connection, instruments: Sequence[Instrument], query: sa.Select[Any]
) -> dict[int, Sequence[Any]]:
    providers = {one.id: " ".join(provider_names(one)) for one in instruments}
    query = query.add_columns(feeds.c.instrument_id, feeds.c.providers)
    if len(providers) <= _MOST_NAMED:
        query = query.where(feeds.c.instrument_id.in_(providers))
    rows = connection.execute(query).all()
    return {key: values for *values, key, own in rows if providers.get(key) == own}
