"""Works off the outbox. An event is sent at least once, always under the same id."""

import datetime as dt
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import httpx
import sqlalchemy as sa

from app.alerts.backlog import fail_orphans, find_target, orphaned
from app.alerts.outbox import enqueue_test, routable, route_events
from app.alerts.sending import Attempt, send
from app.alerts.tables import webhook_attempts, webhook_events
from app.alerts.tables import webhook_deliveries as deliveries
from app.context import Context
from app.core.settings import WebhookTarget

MOST_ATTEMPTS = 80  # about three days
_FIRST_WAIT, _LONGEST_WAIT = 5, 3600

_WITH_EVENTS = sa.select(
    deliveries, webhook_events.c.event_id, webhook_events.c.payload, webhook_events.c.alert_id
).join_from(deliveries, webhook_events)


def has_work(context: Context) -> bool:
    names = [target.name for target in context.settings.webhooks]
    unrouted = sa.exists().where(routable(context.settings.webhooks, context.clock()))
    due = sa.exists().where(
        deliveries.c.state == "pending",
        deliveries.c.next_attempt_at <= context.clock(),
        deliveries.c.target.in_(names),
    )
    orphans = sa.exists().where(orphaned(context.settings, context.clock()))
    with context.database.read() as connection:
        return bool(connection.execute(sa.select(sa.or_(unrouted, due, orphans))).scalar())


def deliver_due(context: Context, should_stop: Callable[[], bool]) -> None:
    targets = context.settings.webhooks
    with context.database.write() as connection:
        route_events(connection, targets, context.clock())
        fail_orphans(connection, context.settings, context.clock())
    with ThreadPoolExecutor(max(len(targets), 1)) as pool:
        list(pool.map(lambda target: _deliver_to(context, target, should_stop), targets))


def send_test(context: Context, name: str) -> Attempt:
    target = find_target(context.settings, name)
    with context.database.write() as connection:
        delivery_id = enqueue_test(connection, target, context.clock())
        delivery = connection.execute(_WITH_EVENTS.where(deliveries.c.id == delivery_id)).one()
    with httpx.Client(follow_redirects=False) as client:
        return _attempt(context, client, target, delivery, last_chance=True)


def _deliver_to(context: Context, target: WebhookTarget, should_stop: Callable[[], bool]) -> None:
    mine = _WITH_EVENTS.where(deliveries.c.state == "pending", deliveries.c.target == target.name)
    with context.database.read() as connection:
        pending = connection.execute(mine.order_by(deliveries.c.event)).all()
    waiting: set[int] = set()  # a retraction must not overtake its alert
    with httpx.Client(follow_redirects=False) as client:
        for delivery in pending:
            if should_stop():
                return
            if delivery.alert_id in waiting or delivery.next_attempt_at > context.clock():
                waiting.add(delivery.alert_id)
                continue
            last_chance = delivery.attempt_count + 1 >= MOST_ATTEMPTS
            attempt = _attempt(context, client, target, delivery, last_chance=last_chance)
            if attempt.status_code is None:
                return  # down or hanging: the rest would only wait out their timeouts too
            if attempt.error:
                waiting.add(delivery.alert_id)


def _attempt(
    context: Context,
    client: httpx.Client,
    target: WebhookTarget,
    delivery: sa.Row[Any],
    *,
    last_chance: bool,
) -> Attempt:
    timeout = context.settings.webhook_timeout_seconds
    attempt = send(client, target, delivery.event_id, delivery.payload, timeout)
    now = context.clock()
    state = "delivered" if attempt.error is None else "failed" if last_chance else "pending"
    wait = dt.timedelta(seconds=min(_FIRST_WAIT * 2**delivery.attempt_count, _LONGEST_WAIT))
    update = deliveries.update().where(deliveries.c.id == delivery.id)
    with context.database.write() as connection:
        connection.execute(
            update.values(
                state=state,
                attempt_count=delivery.attempt_count + 1,
                next_attempt_at=now + wait if state == "pending" else None,
            )
        )
        entry = {"delivery_id": delivery.id, "at": now, **attempt._asdict()}
        connection.execute(webhook_attempts.insert(), entry)
    return attempt
