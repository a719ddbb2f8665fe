"""Webhook events, written with the alert that they tell of, and routed to targets later."""

import datetime as dt
import uuid
from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from app.alerts.listing import Alert
from app.alerts.tables import webhook_deliveries, webhook_events
from app.core.database import upsert
from app.core.settings import WebhookTarget
from app.markets.tables import instruments


def enqueue_alert(
    connection: sa.Connection, event_type: str, alert: Alert, now: dt.datetime
) -> None:
    about = {"alert_id": alert.id, "symbol": alert.symbol, "kind": alert.kind}
    _enqueue(connection, event_type, alert.model_dump(mode="json"), now, routed=False, **about)


def enqueue_for(
    connection: sa.Connection,
    target: WebhookTarget,
    event_type: str,
    data: object,
    now: dt.datetime,
) -> None:
    """An event that was made for this target alone."""
    event = _enqueue(connection, event_type, data, now, routed=True)
    connection.execute(webhook_deliveries.insert(), _delivery(event, target, now))


def enqueue_test(connection: sa.Connection, target: WebhookTarget, now: dt.datetime) -> int:
    """Returns the delivery's id. It is not scheduled: the caller makes the one attempt."""
    event = _enqueue(connection, "test", {"summary": "A test from Rangewatch."}, now, routed=True)
    insert = webhook_deliveries.insert().returning(webhook_deliveries.c.id)
    row = {**_delivery(event, target, now), "state": "failed", "next_attempt_at": None}
    return int(connection.execute(insert, row).scalar_one())


def routable(targets: Sequence[WebhookTarget], now: dt.datetime) -> sa.ColumnElement[bool]:
    """A process with no targets leaves events for a day, in case another replica has some."""
    new = webhook_events.c.routed == sa.false()
    return (
        new if targets else sa.and_(new, webhook_events.c.created_at < now - dt.timedelta(days=1))
    )


def route_events(
    connection: sa.Connection, targets: Sequence[WebhookTarget], now: dt.datetime
) -> None:
    """Give each new event a delivery per target that wants it.

    Done by the process that sends, so a scan run without the webhook settings loses nothing.
    """
    new = webhook_events.select().where(routable(targets, now))
    events = connection.execute(new.order_by(webhook_events.c.id).limit(10_000)).all()
    audiences = {target.name: audience(connection, target) for target in targets} if events else {}
    rows = [
        _delivery(event.id, target, now)
        for event in events
        for target in targets
        if target.send != "briefing"
        and (not target.kinds or event.kind in target.kinds)
        and ((wanted := audiences[target.name]) is None or event.symbol in wanted)
    ]
    if rows:
        connection.execute(upsert(connection, webhook_deliveries).on_conflict_do_nothing(), rows)
    done = webhook_events.c.id.in_([event.id for event in events])
    connection.execute(webhook_events.update().where(done).values(routed=True))


def audience(connection: sa.Connection, target: WebhookTarget) -> set[str] | None:
    """The symbols that a target wants to hear of, and their vendors. None: all."""
    if not target.symbols and not target.tags:
        return None
    symbols, tags = set(map(str.upper, target.symbols)), set(map(str.lower, target.tags))
    columns = (instruments.c[name] for name in ("symbol", "tags", "provider", "fallback_provider"))
    wanted = set() if tags else set(symbols)
    for symbol, own_tags, *vendors in connection.execute(sa.select(*columns)):
        if (not symbols or symbol in symbols) and (not tags or tags.intersection(own_tags)):
            wanted |= {symbol, *vendors}
    return wanted


def _delivery(event: int, target: WebhookTarget, now: dt.datetime) -> dict[str, Any]:
    return {
        "event": event,
        "target": target.name,
        "state": "pending",
        "attempt_count": 0,
        "next_attempt_at": now,
    }


def _enqueue(
    connection: sa.Connection, event_type: str, data: object, now: dt.datetime, **columns: object
) -> int:
    row = {
        "event_id": f"evt_{uuid.uuid4().hex}",
        "type": event_type,
        "payload": {"type": event_type, "timestamp": now.isoformat(), "data": data},
        "created_at": now,
        **columns,
    }
    insert = webhook_events.insert().returning(webhook_events.c.id)
    return int(connection.execute(insert, row).scalar_one())
