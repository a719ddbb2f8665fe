"""Records each attempt to send a notification, and schedules the retry of one that failed."""

import datetime as dt
from typing import Any

import sqlalchemy as sa

from app.context import Context
from app.core.settings import WebhookTarget
from app.notifications.backlog import discard_replaced, fail_deliveries
from app.notifications.pauses import pause
from app.notifications.sending import Attempt
from app.notifications.tables import webhook_attempts
from app.notifications.tables import webhook_deliveries as deliveries

TOO_MANY_REQUESTS, GONE = 429, 410
_FIRST_WAIT, _LONGEST_WAIT = 5, 3600  # seconds before a retry, doubled after each failure
_LONGEST_WAIT_OF_A_WARNING = 60  # it is tried until the close, and is of no use afterwards


def is_pending_for(target: WebhookTarget) -> sa.ColumnElement[bool]:
    """Return the SQL condition for a target's pending deliveries."""
    return sa.and_(deliveries.c.state == "pending", deliveries.c.target == target.name)


def record_attempt(
    context: Context,
    target: WebhookTarget,
    delivery: sa.Row[Any],
    attempt: Attempt,
    *,
    last_chance: bool,
) -> dt.datetime:
    """Store an attempt and its delivery's new state, and return when a failure is to be retried.

    With `last_chance`, or after 410 Gone, a failure is final. A target that is gone, or has asked
    us to wait, is paused. Once an updated briefing is delivered, the failed earlier briefings of
    the same day are discarded.
    """
    now, is_gone = context.clock(), attempt.status_code == GONE
    state = "pending"
    if attempt.error is None:
        state = "delivered"
    elif last_chance or is_gone:
        state = "failed"
    longest = _LONGEST_WAIT_OF_A_WARNING if delivery.expires_at else _LONGEST_WAIT
    backoff = min(_FIRST_WAIT * 2**delivery.attempt_count, longest)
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
        if state == "delivered" and delivery.payload["data"].get("follow_up"):
            discard_replaced(connection, target, delivery.payload["data"])
        if is_gone:
            pause(connection, target, None)
            fail_the_rest(connection, target, now)
        elif attempt.retry_after or attempt.status_code == TOO_MANY_REQUESTS:
            pause(connection, target, retry_at)
    return retry_at


def fail_the_rest(connection: sa.Connection, target: WebhookTarget, now: dt.datetime) -> None:
    """Mark all pending deliveries as failed for a target that has answered 410 Gone."""
    why = (
        "not sent, as the target has answered 410 Gone; mend its address, then run "
        "`rangewatch webhooks retry`"
    )
    fail_deliveries(connection, is_pending_for(target), now, lambda _name: why)
