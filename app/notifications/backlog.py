"""Counts, retries, moves and discards the notifications that are pending or have failed.

A delivery is the sending of one event to one target. A failed one is ignored here if it was a test,
or if a later event of the same alert has reached that target.
"""

import datetime as dt
from collections.abc import Callable
from typing import Any

import sqlalchemy as sa

from app.context import Context
from app.core.errors import NotFound
from app.core.settings import Settings, WebhookTarget
from app.notifications.pauses import lift_pauses
from app.notifications.tables import webhook_attempts, webhook_events
from app.notifications.tables import webhook_deliveries as deliveries

_LATER, _LATER_EVENT = deliveries.alias("later"), webhook_events.alias("later_event")
# Nested, so that each failure looks up its own alert's few events, and not every delivery.
_LATER_WAS_DELIVERED = (
    sa.exists()
    .where(
        _LATER.c.event == _LATER_EVENT.c.id,
        _LATER.c.target == deliveries.c.target,
        _LATER.c.state + "" == "delivered",  # `+ ""` stops SQLite using the index on `state`
    )
    .correlate_except(_LATER)
)
_IS_SUPERSEDED = (
    sa.exists()
    .where(
        _LATER_EVENT.c.alert_id == webhook_events.c.alert_id,
        _LATER_EVENT.c.id > webhook_events.c.id,
        _LATER_WAS_DELIVERED,
    )
    .correlate_except(_LATER_EVENT)
)
# The failures worth a retry: not tests, nor events whose alert had a later event delivered.
_FAILED = (
    sa.select(deliveries.c.id)
    .join_from(deliveries, webhook_events)
    .where(deliveries.c.state == "failed", webhook_events.c.type != "test", ~_IS_SUPERSEDED)
    .correlate(None)
)
_OWED = sa.or_(deliveries.c.state == "pending", deliveries.c.id.in_(_FAILED))


def find_target(settings: Settings, name: str) -> WebhookTarget:
    """Return the configured target with this name, or raise `NotFound`."""
    target = next((target for target in settings.webhooks if target.name == name), None)
    if target is None:
        names = ", ".join(target.name for target in settings.webhooks)
        known = f"The targets are: {names}." if names else "There are no targets."
        raise NotFound(
            f"No webhook target is named {name!r}. {known} They are set by RANGEWATCH_WEBHOOKS, "
            "in the environment or in this folder's .env file."
        )
    return target


def count_stuck(connection: sa.Connection) -> dict[str, int]:
    """Count each target's messages that were tried and have not arrived, by the target's name."""
    was_tried = sa.or_(deliveries.c.attempt_count > 0, deliveries.c.state == "failed")
    query = sa.select(deliveries.c.target, sa.func.count()).where(_OWED, was_tried)
    rows = connection.execute(query.group_by(deliveries.c.target).order_by(deliveries.c.target))
    return {target: count for target, count in rows}  # noqa: C416


def count_backlog(connection: sa.Connection, *, has_targets: bool) -> dict[str, int]:
    """Count the undelivered notifications, as in `{"pending": 3, "failed": 1}`.

    If any target is configured (`has_targets`), events whose targets have yet to be chosen count as
    pending too. Failed tests do not count, nor do failures after which a later event of the same
    alert was delivered.
    """

    def count(table: sa.FromClause, condition: sa.ColumnElement[bool]) -> int:
        query = sa.select(sa.func.count()).select_from(table).where(condition)
        return connection.execute(query).scalar_one()

    unrouted = count(webhook_events, webhook_events.c.routed == sa.false()) if has_targets else 0
    return {
        "pending": unrouted + count(deliveries, deliveries.c.state == "pending"),
        "failed": count(deliveries, deliveries.c.id.in_(_FAILED)),
    }


def orphaned(settings: Settings, now: dt.datetime) -> sa.ColumnElement[bool]:
    """Return the SQL condition for overdue deliveries to a target that is not in the settings.

    Another running copy of the service may have the target, so a delivery must be an hour overdue,
    or a day if this process has no targets at all.
    """
    names = [target.name for target in settings.webhooks]
    patience = dt.timedelta(hours=1 if names else 24)
    return sa.and_(
        deliveries.c.state == "pending",
        deliveries.c.target.not_in(names),
        deliveries.c.next_attempt_at < now - patience,
    )


def fail_orphans(connection: sa.Connection, settings: Settings, now: dt.datetime) -> None:
    """Mark as failed the overdue deliveries to targets that are not in the settings.

    They are kept, not deleted, as the target's name may only have been mistyped.
    """

    def why(name: str) -> str:
        return (
            f"no target is named {name!r} any more; run `rangewatch webhooks move {name} "
            f"NEW_NAME` or `rangewatch webhooks discard {name}`"
        )

    fail_deliveries(connection, orphaned(settings, now), now, why)


def fail_deliveries(
    connection: sa.Connection,
    which: sa.ColumnElement[bool],
    now: dt.datetime,
    why: Callable[[str], str],
) -> None:
    """Mark the deliveries that `which` selects as failed, without trying to send them.

    `why` turns a target's name into the error for the delivery log.
    """
    update = deliveries.update().where(which).values(state="failed", next_attempt_at=None)
    failed = connection.execute(update.returning(deliveries.c.id, deliveries.c.target)).all()
    if failed:
        entries = [{"delivery_id": row.id, "at": now, "error": why(row.target)} for row in failed]
        connection.execute(webhook_attempts.insert(), entries)


def retry_failed(context: Context) -> int:
    """Queue again the failed deliveries to the configured targets, and return their number.

    A target that answered 410 Gone is tried again too. Tests are not retried, nor is an event after
    which a later one of the same alert was delivered.
    """
    names = [target.name for target in context.settings.webhooks]
    failed = deliveries.update().where(deliveries.c.id.in_(_FAILED), deliveries.c.target.in_(names))
    with context.database.write() as connection:
        lift_pauses(connection, names, only_gone=True)
        return connection.execute(failed.values(_queued(context))).rowcount


def move(context: Context, old_name: str, new_name: str) -> int:
    """Queue one target's pending and failed deliveries for another, and return their number.

    A delivery whose event the new target already has is discarded instead.
    """
    find_target(context.settings, new_name)
    its_events = sa.select(_LATER.c.event).where(_LATER.c.target == new_name)
    owed = deliveries.update().where(_OWED, deliveries.c.target == old_name)
    with context.database.write() as connection:
        moved = owed.where(deliveries.c.event.not_in(its_events))
        count = connection.execute(moved.values(_queued(context) | {"target": new_name})).rowcount
        if old_name != new_name:
            connection.execute(owed.values(state="discarded", next_attempt_at=None))
    return count


def discard(context: Context, name: str) -> int:
    """Discard the named target's pending and failed deliveries, and return their number."""
    owed = deliveries.update().where(_OWED, deliveries.c.target == name)
    with context.database.write() as connection:
        return connection.execute(owed.values(state="discarded", next_attempt_at=None)).rowcount


def discard_replaced(
    connection: sa.Connection, target: WebhookTarget, follow_up: dict[str, Any]
) -> None:
    """Discard a target's failed briefings of a day, now that a newer one has reached it.

    `follow_up` is the data of the newer briefing, whose calendar and date select the old ones. A
    retry could otherwise deliver an outdated briefing after it.
    """
    data = webhook_events.c.payload["data"]
    same_close = sa.exists().where(
        webhook_events.c.id == deliveries.c.event,
        webhook_events.c.type == "briefing",
        *(data[name].as_string() == follow_up[name] for name in ("calendar", "date")),
    )
    failed = deliveries.update().filter_by(state="failed", target=target.name)
    connection.execute(failed.where(same_close).values(state="discarded"))


def _queued(context: Context) -> dict[str, object]:
    """Return the column values that make a delivery due now, with its attempts counted afresh."""
    return {"state": "pending", "attempt_count": 0, "next_attempt_at": context.clock()}
