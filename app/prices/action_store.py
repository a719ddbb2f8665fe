"""Stores and lists instruments' splits and distributions."""

import datetime as dt
from collections.abc import Iterable, Sequence

import sqlalchemy as sa

from app.core.batches import OWNERS, rows_by_owner
from app.core.database import upsert
from app.core.errors import NotFound
from app.core.paging import Page, Selection, fetch_page
from app.markets.instruments import Instrument, lock_instrument, mark_for_rescan
from app.prices.actions import BY_HAND, RESCALING, Action, ActionKind, ActionKnowledge, StoredAction
from app.prices.tables import corporate_actions as table

_BETWEEN = (
    table.select()
    .where(
        table.c.instrument_id.in_(OWNERS),
        table.c.date.between(sa.bindparam("first"), sa.bindparam("last")),
    )
    .order_by(table.c.date, table.c.kind)
)


def store_actions(
    connection: sa.Connection, instrument: Instrument, actions: Sequence[Action], source: str
) -> int:
    """Store splits and distributions, and return how many were new or changed.

    The days that they affect are marked for a new scan. A vendor never overrides a user's entry.
    """
    if not actions:
        return 0
    instrument = lock_instrument(connection, instrument)
    changed = [
        action.date for action in actions if write_action(connection, instrument, action, source)
    ]
    if changed:
        mark_for_rescan(connection, instrument, min(changed))
    return len(changed)


def remove_actions(
    connection: sa.Connection, instrument: Instrument, day: dt.date, kind: ActionKind | None = None
) -> None:
    """Delete a day's split or distribution, or both if `kind` is None, and mark it for a new scan.

    Raises `NotFound` if there is nothing to delete.
    """
    instrument = lock_instrument(connection, instrument)
    if not delete_action(connection, instrument, day, kind):
        raise NotFound(f"{instrument.symbol} has no {kind or 'split or distribution'} on {day}.")
    mark_for_rescan(connection, instrument, day)


def write_action(
    connection: sa.Connection, locked: Instrument, action: Action, source: str
) -> bool:
    """Insert or update a split or distribution, and return whether a row was written.

    A user's entry is always written. Any other source never replaces a user's entry. It replaces
    another row only if the value differs, or if that row was inferred from a change of price scale.
    The caller must have locked the instrument (`locked`), and must mark the day for a new scan.
    """
    values = {"value": action.value, "source": source}
    differs = (table.c.value != action.value) | (table.c.source == RESCALING)
    replaces = sa.true() if source == BY_HAND else differs & (table.c.source != BY_HAND)
    statement = (
        upsert(connection, table)
        .values(instrument_id=locked.id, date=action.date, kind=action.kind, **values)
        .on_conflict_do_update(index_elements=table.primary_key, set_=values, where=replaces)
    )
    return connection.execute(statement.returning(table.c.date)).first() is not None


def delete_action(
    connection: sa.Connection, locked: Instrument, day: dt.date, kind: ActionKind | None
) -> bool:
    """Delete a day's split or distribution (both if `kind` is None); return whether any existed."""
    delete = table.delete().where(table.c.instrument_id == locked.id, table.c.date == day)
    return bool(connection.execute(delete.where(table.c.kind == kind) if kind else delete).rowcount)


def actions_of_each(
    connection: sa.Connection, ids: Iterable[int], first: dt.date, last: dt.date
) -> dict[int, list[StoredAction]]:
    """Return the splits and distributions from `first` to `last`, by instrument id.

    Each list is in date order. Within a date the distribution comes before the split, as it is paid
    per share of the day before.
    """
    rows_by_instrument = rows_by_owner(connection, _BETWEEN, ids, first=first, last=last)
    return {
        instrument_id: [
            StoredAction(date=row.date, kind=row.kind, value=row.value, source=row.source)
            for row in rows
        ]
        for instrument_id, rows in rows_by_instrument.items()
    }


def list_actions(
    connection: sa.Connection, instrument: Instrument, selection: Selection
) -> Page[StoredAction]:
    """Return one page of an instrument's splits and distributions, newest first."""
    query = sa.select(*(table.c[name] for name in StoredAction.model_fields)).where(
        table.c.instrument_id == instrument.id, *selection.dates(table.c.date)
    )
    keys = [table.c.date, table.c.kind]
    rows, cursor = fetch_page(connection, query, keys, selection, descending=True)
    return Page[StoredAction].model_validate({"items": rows, "next_cursor": cursor})


def knowledge_of(instrument: Instrument) -> ActionKnowledge:
    """Return the dates for which the vendor has reported the instrument's splits and payouts."""
    return ActionKnowledge(
        instrument.actions_known_from,
        instrument.actions_known_through,
        instrument.actions_awaited_from,
    )
