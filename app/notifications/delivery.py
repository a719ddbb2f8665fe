"""Works off the outbox. An event is sent at least once, always under the same id."""

import datetime as dt
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

import sqlalchemy as sa

from app.context import Context
from app.core.settings import WebhookTarget
from app.notifications.apprise_sending import apprise_sender
from app.notifications.backlog import fail_deliveries, find_target
from app.notifications.outbox import enqueue_test
from app.notifications.pauses import lift_pauses, pause, pause_of
from app.notifications.sending import Attempt, post_event
from app.notifications.tables import webhook_attempts, webhook_events
from app.notifications.tables import webhook_deliveries as deliveries

Sender = Callable[[str, dict[str, Any]], Attempt]  # takes an event's id and payload
MOST_ATTEMPTS = 80  # about three days
_FIRST_WAIT, _LONGEST_WAIT = 5, 3600
_SLACK_SECONDS = 1.0
_TOO_MANY_REQUESTS, _GONE = 429, 410

_WITH_EVENTS = sa.select(
    deliveries, webhook_events.c.event_id, webhook_events.c.payload, webhook_events.c.alert_id
).join_from(deliveries, webhook_events)


def is_owed(context: Context, target: WebhookTarget) -> bool:
    """Whether a delivery to it is due, and it has not asked us to wait."""
    due = sa.exists().where(_pending(target), deliveries.c.next_attempt_at <= context.clock())
    with context.database.read() as connection:
        paused = pause_of(connection, target, context.clock())
        return not (paused and paused.until) and bool(connection.execute(sa.select(due)).scalar())


def deliver_to(context: Context, target: WebhookTarget, should_stop: Callable[[], bool]) -> None:
    with context.database.read() as connection:
        paused = pause_of(connection, target, context.clock())
        oldest_first = _WITH_EVENTS.where(_pending(target)).order_by(deliveries.c.event)
        pending = [] if paused else connection.execute(oldest_first).all()
    if paused and paused.until is None:
        with context.database.write() as connection:
            _fail_the_rest(connection, target, context.clock())
    if not pending:
        return
    # Alerts with an event still owed, which a later one must not overtake.
    waiting: set[int] = set()
    with _open_sender(context, target) as send:
        for delivery in pending:
            if should_stop():
                return
            if delivery.alert_id in waiting or delivery.next_attempt_at > context.clock():
                waiting.add(delivery.alert_id)
                continue
            attempt = send(delivery.event_id, delivery.payload)
            last_chance = delivery.attempt_count + 1 >= MOST_ATTEMPTS
            _record(context, target, delivery, attempt, last_chance=last_chance)
            if target.is_slack:
                time.sleep(_SLACK_SECONDS)  # after the last too: the next round may start at once
            if _ends_the_round(attempt):
                return
            if attempt.error:
                waiting.add(delivery.alert_id)


def send_test(context: Context, name: str) -> Attempt:
    target = find_target(context.settings, name)
    with context.database.write() as connection:
        delivery_id = enqueue_test(connection, target, context.clock())
        delivery = connection.execute(_WITH_EVENTS.where(deliveries.c.id == delivery_id)).one()
    with _open_sender(context, target) as send:
        attempt = send(delivery.event_id, delivery.payload)
    _record(context, target, delivery, attempt, last_chance=True)
    if attempt.error is None:
        with context.database.write() as connection:
            lift_pauses(connection, [name])
    return attempt


def _pending(target: WebhookTarget) -> sa.ColumnElement[bool]:
    return sa.and_(deliveries.c.state == "pending", deliveries.c.target == target.name)


def _open_sender(context: Context, target: WebhookTarget) -> AbstractContextManager[Sender]:
    timeout = context.settings.webhook_timeout_seconds
    if target.uses_apprise:
        return apprise_sender(target, timeout)
    return nullcontext(partial(post_event, target, timeout=timeout))


def _ends_the_round(attempt: Attempt) -> bool:
    """It is down, hanging, gone or asks for a rest: the other deliveries would fare no better."""
    about_the_target = attempt.status_code in (None, _TOO_MANY_REQUESTS, _GONE)
    return attempt.error is not None and (about_the_target or attempt.retry_after > 0)


def _record(
    context: Context,
    target: WebhookTarget,
    delivery: sa.Row[Any],
    attempt: Attempt,
    *,
    last_chance: bool,
) -> None:
    now, is_gone = context.clock(), attempt.status_code == _GONE
    state = "pending"
    if attempt.error is None:
        state = "delivered"
    elif last_chance or is_gone:
        state = "failed"
    backoff = min(_FIRST_WAIT * 2**delivery.attempt_count, _LONGEST_WAIT)
    retry_at = now + dt.timedelta(seconds=attempt.retry_after or backoff)
    update = deliveries.update().where(deliveries.c.id == delivery.id)
    with context.database.write() as connection:
        connection.execute(
            update.values(
                state=state,
                attempt_count=delivery.attempt_count + 1,
                next_attempt_at=retry_at if state == "pending" else None,
            )
        )
        entry = {"status_code": attempt.status_code, "error": attempt.error}
        connection.execute(
            webhook_attempts.insert(), {"delivery_id": delivery.id, "at": now, **entry}
        )
        if is_gone:
            pause(connection, target, None)
            _fail_the_rest(connection, target, now)
        elif attempt.retry_after or attempt.status_code == _TOO_MANY_REQUESTS:
            pause(connection, target, retry_at)


def _fail_the_rest(connection: sa.Connection, target: WebhookTarget, now: dt.datetime) -> None:
    why = (
        "not sent, as the target has answered 410 Gone; mend its address, then run "
        "`rangewatch webhooks retry`"
    )
    fail_deliveries(connection, _pending(target), now, lambda _name: why)
