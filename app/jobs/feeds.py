"""Where fetching stands for each instrument, and when to ask its provider again."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import sqlalchemy as sa

from app.bars.providers.timing import delay, patience
from app.context import Context
from app.core.clock import from_epoch
from app.core.database import upsert
from app.jobs.tables import feeds, provider_errors
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument, update_instrument
from app.markets.tables import instruments as instruments_table

_UPDATE = feeds.update().where(feeds.c.instrument_id == sa.bindparam("instrument"))
_RETRY_SOON = dt.timedelta(minutes=5)
_RETRY_LATER = dt.timedelta(hours=1)
_RETRY_RARELY = dt.timedelta(hours=4)  # a thin fund's gaps never fill
_BEFORE_OPEN = dt.timedelta(hours=1)


@dataclass
class Feed:
    fetch_from: dt.date | None = None
    next_fetch_at: dt.datetime = dt.datetime.min.replace(tzinfo=dt.UTC)  # noqa: RUF009
    error: str | None = None
    cursor: dict[str, Any] = field(default_factory=dict)


def provider_names(instrument: Instrument) -> list[str]:
    names = dict.fromkeys((instrument.provider, instrument.fallback_provider))
    return [name for name in names if name != "none"]


def load_feeds(connection: sa.Connection, instruments: Sequence[Instrument]) -> dict[int, Feed]:
    """A feed starts afresh when the instrument's providers change."""
    query = feeds.select().where(feeds.c.instrument_id.in_([one.id for one in instruments]))
    stored = {(row.instrument_id, row.providers): row for row in connection.execute(query)}
    return {
        instrument.id: Feed(row.fetch_from, row.next_fetch_at, row.error, row.cursor)
        if (row := stored.get((instrument.id, " ".join(provider_names(instrument)))))
        else Feed()
        for instrument in instruments
    }


def save_feed(
    connection: sa.Connection,
    instrument: Instrument,
    feed: Feed,
    asked_at: dt.datetime,
    failed: list[str],
) -> None:
    update_instrument(connection, instrument, asked_at=asked_at)
    if instrument.fetch_again_from:
        taken_up = instruments_table.c.fetch_again_from == instrument.fetch_again_from
        done = instruments_table.update().where(instruments_table.c.id == instrument.id, taken_up)
        connection.execute(done.values(fetch_again_from=None))
    values = {**vars(feed), "providers": " ".join(provider_names(instrument))}
    if not connection.execute(_UPDATE, {"instrument": instrument.id, **values}).rowcount:
        connection.execute(feeds.insert(), {"instrument_id": instrument.id, **values})
    for provider in sorted(failed):
        count = upsert(connection, provider_errors).values(provider=provider, total=1)
        one_more = {"total": provider_errors.c.total + 1}
        connection.execute(count.on_conflict_do_update(index_elements=["provider"], set_=one_more))


def record_crash(context: Context, instrument: Instrument, message: str) -> None:
    """The provider counts as asked, so that the days that it leaves missing are reported."""
    with context.database.write() as connection:
        feed = load_feeds(connection, [instrument])[instrument.id]
        feed.error, feed.next_fetch_at = message, context.clock() + _RETRY_SOON
        save_feed(connection, instrument, feed, context.clock(), [])


def next_fetch(
    context: Context,
    instrument: Instrument,
    calendar: Calendar,
    now: dt.datetime,
    lacking: list[int],
    failed: bool,
) -> dt.datetime:
    """After the next close. While days are `lacking`, also now and then, and before the open."""
    wait = delay(context, instrument.provider)
    moments = [calendar.close(calendar.last_closed(now - wait) + 1) + wait]
    if lacking:
        settles = calendar.close(lacking[-1]) + patience(context, instrument)
        later = _RETRY_LATER if failed or now - settles < _RETRY_RARELY else _RETRY_RARELY
        moments += [now + _RETRY_SOON, settles] if settles > now else [now + later]
        moments.append(from_epoch(calendar.opens[calendar.last_closed(now) + 1]) - _BEFORE_OPEN)
    return min(moment for moment in moments if moment > now)


def error_totals(connection: sa.Connection) -> dict[str, int]:
    return {row.provider: row.total for row in connection.execute(provider_errors.select())}
