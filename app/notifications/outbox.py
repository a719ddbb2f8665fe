"""Stores events in the outbox, the table from which they are later sent to notification targets.

An event is written in the same transaction as the change that it reports.
"""

import datetime as dt
import uuid
from typing import Any

import sqlalchemy as sa

from app.core.settings import WebhookTarget
from app.notifications.tables import webhook_deliveries, webhook_events


def enqueue_for(
    connection: sa.Connection,
    target: WebhookTarget,
    event_type: str,
    data: object,
    now: dt.datetime,
    expires_at: dt.datetime | None = None,
) -> None:
    """Queue an event for one notification target alone, whatever that target's filters are.

    The event is dropped if it has not been delivered by `expires_at`.
    """
    event = enqueue(connection, event_type, data, now, routed=True, expires_at=expires_at)
    connection.execute(webhook_deliveries.insert(), new_delivery(event, target, now))


def enqueue_test(connection: sa.Connection, target: WebhookTarget, now: dt.datetime) -> int:
    """Store a test event and its delivery to a target, and return the delivery's id.

    The delivery is not scheduled: the caller makes the one attempt.
    """
    event = enqueue(connection, "test", {"summary": "A test from Rangewatch."}, now, routed=True)
    insert = webhook_deliveries.insert().returning(webhook_deliveries.c.id)
    row = {**new_delivery(event, target, now), "state": "failed", "next_attempt_at": None}
    return int(connection.execute(insert, row).scalar_one())


def new_delivery(event: int, target: WebhookTarget, now: dt.datetime) -> dict[str, Any]:
    """Return the row for a delivery of an event to a target, pending and due now."""
    return {
        "event": event,
        "target": target.name,
        "state": "pending",
        "attempt_count": 0,
        "next_attempt_at": now,
    }


def enqueue(
    connection: sa.Connection, event_type: str, data: object, now: dt.datetime, **columns: object
) -> int:
    """Store an event in the outbox, the table of notifications to send, and return its row's id.

    `data` goes in the payload. `columns` are further columns of the row, such as `routed`, which
    says whether the event's targets have already been chosen.
    """
    row = {
        "event_id": f"evt_{uuid.uuid4().hex}",
        "type": event_type,
        "payload": {"type": event_type, "timestamp": now.isoformat(), "data": data},
        "created_at": now,
        **columns,
    }
    insert = webhook_events.insert().returning(webhook_events.c.id)
    return int(connection.execute(insert, row).scalar_one())
