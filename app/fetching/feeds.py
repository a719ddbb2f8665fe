"""Loads and stores each instrument's feed, which is the record of how far its fetching has got."""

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
_CLEAR_FETCH_AGAIN = _NOTE_ASKED.where(
    instruments_table.c.fetch_again_from == sa.bindparam("taken_up")
)
_LONGEST_CLOSURE = dt.timedelta(days=12)  # of an exchange, for a holiday
_MOST_IDS_IN_QUERY = 200  # for more instruments, it is quicker to read every feed


@dataclass(frozen=True)
class Feed:
    """The stored progress of fetching one instrument: where and when to go on, and any error.

    The fields are columns of the `feeds` table, and are explained in tables.py.
    """

    fetch_from: dt.date | None = None
    next_fetch_at: dt.datetime = dt.datetime.min.replace(tzinfo=dt.UTC)  # noqa: RUF009
    error: str | None = None
    cursor: dict[str, Any] = field(default_factory=dict)
    failures: int = 0
    tried_at: dt.datetime | None = None
    awaits_network: bool = False

    def lacks_history(self, instrument: Instrument) -> bool:
        """Return whether bars from before the instrument was watched are yet to be fetched.

        Days up to 12 days before it got its provider are not history: a holiday can last that long.
        """
        watched_from = instrument.provider_since.date() - _LONGEST_CLOSURE
        return self.fetch_from is None or self.fetch_from < watched_from


@dataclass(frozen=True)
class FeedUpdate:
    """An instrument's new fetch progress, ready to be stored by `save_feeds`."""

    instrument: Instrument
    feed: Feed
    asked_at: dt.datetime | None  # None if an outage means that its days do not count as missing


def provider_names(instrument: Instrument) -> list[str]:
    """Return the names of the instrument's provider and its fallback, in order, without "none"."""
    names = dict.fromkeys((instrument.provider, instrument.fallback_provider))
    return [name for name in names if name != "none"]


def load_feeds(connection: sa.Connection, instruments: Sequence[Instrument]) -> dict[int, Feed]:
    """Return each instrument's fetch progress, by instrument id.

    An instrument gets a blank `Feed` if it was never fetched, or if its providers have changed.
    """
    columns = [feeds.c[name] for name in Feed.__dataclass_fields__]
    stored = _current_feed_rows(connection, instruments, sa.select(*columns))
    return {instrument.id: Feed(*stored.get(instrument.id, ())) for instrument in instruments}


def feed_errors(connection: sa.Connection, instruments: Sequence[Instrument]) -> dict[int, str]:
    """Return the latest fetch's error message by instrument id, for instruments that have one.

    Instruments that are retired or have no provider are left out.
    """
    query = sa.select(feeds.c.error).where(feeds.c.error.is_not(None))
    fetched = [instrument for instrument in instruments if instrument.is_fetched]
    return {
        instrument_id: error
        for instrument_id, (error,) in _current_feed_rows(connection, fetched, query).items()
    }


def save_feeds(connection: sa.Connection, updates: Sequence[FeedUpdate]) -> None:
    """Store instruments' fetch progress, and when their providers were last asked.

    An instrument's mark to be fetched again (`fetch_again_from`) is cleared, unless it changed
    during the fetch. Instruments that were renamed or removed during the fetch are skipped.
    """
    named = sa.select(instruments_table.c.id, instruments_table.c.symbol).where(
        instruments_table.c.id.in_([update.instrument.id for update in updates])
    )
    symbols = {row.id: row.symbol for row in connection.execute(named)} if updates else {}
    updates = [
        update
        for update in updates
        if symbols.get(update.instrument.id) == update.instrument.symbol
    ]
    if not updates:
        return
    rows = [
        vars(update.feed)
        | {
            "instrument_id": update.instrument.id,
            "providers": " ".join(provider_names(update.instrument)),
        }
        for update in updates
    ]
    insert = upsert(connection, feeds)
    replaced = {name: insert.excluded[name] for name in rows[0]}
    connection.execute(
        insert.on_conflict_do_update(index_elements=["instrument_id"], set_=replaced), rows
    )
    if asked := [update for update in updates if update.asked_at]:
        notes = [
            {"instrument": update.instrument.id, "asked_at": update.asked_at} for update in asked
        ]
        connection.execute(_NOTE_ASKED, notes)
    for instrument in (update.instrument for update in updates):
        if day := instrument.fetch_again_from:
            done = {"instrument": instrument.id, "taken_up": day, "fetch_again_from": None}
            connection.execute(_CLEAR_FETCH_AGAIN, done)


def count_errors(connection: sa.Connection, counts: Mapping[str, int]) -> None:
    """Add `counts`, by provider name, to the stored totals of provider errors."""
    for provider, count in sorted(counts.items()):
        insert = upsert(connection, provider_errors).values(provider=provider, total=count)
        more = {"total": provider_errors.c.total + count}
        connection.execute(insert.on_conflict_do_update(index_elements=["provider"], set_=more))


def error_totals(connection: sa.Connection) -> dict[str, int]:
    """Return the total number of errors so far, by provider name."""
    return {row.provider: row.total for row in connection.execute(provider_errors.select())}


def _current_feed_rows(
    connection: sa.Connection, instruments: Sequence[Instrument], query: sa.Select[Any]
) -> dict[int, Sequence[Any]]:
    """Run a query on the `feeds` table of fetch progress, and return its rows by instrument id.

    Only rows of `instruments` are returned. A row is left out if its instrument's providers have
    changed since it was stored.
    """
    providers = {instrument.id: " ".join(provider_names(instrument)) for instrument in instruments}
    query = query.add_columns(feeds.c.instrument_id, feeds.c.providers)
    if len(providers) <= _MOST_IDS_IN_QUERY:
        query = query.where(feeds.c.instrument_id.in_(providers))
    rows = connection.execute(query).all()
    return {
        instrument_id: values
        for *values, instrument_id, stored_providers in rows
        if providers.get(instrument_id) == stored_providers
    }
