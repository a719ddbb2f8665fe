"""Sends each target its queued notifications, and keeps related messages in order.

An event can arrive more than once, but always under the same id.
"""

import datetime as dt
import math
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import sqlalchemy as sa

from app.context import Context
from app.core.settings import WebhookTarget
from app.notifications.apprise_sending import AppriseSender
from app.notifications.attempts import (
    GONE,
    TOO_MANY_REQUESTS,
    fail_the_rest,
    is_pending_for,
    record_attempt,
)
from app.notifications.backlog import find_target
from app.notifications.outbox import enqueue_test
from app.notifications.pauses import lift_pauses, pause_of
from app.notifications.pieces import Piece, PieceSender, WebhookSender
from app.notifications.sending import Attempt
from app.notifications.tables import webhook_deliveries as deliveries
from app.notifications.tables import webhook_events
from app.notifications.warnings import alert_ids_in, drop_late_warning, join_warnings

MOST_ATTEMPTS = 80  # about three days
_SLACK_SECONDS = 1.0  # between messages, for Slack's rate limit

_WITH_EVENTS = sa.select(
    deliveries, *webhook_events.c["event_id", "payload", "alert_id", "expires_at"]
).join_from(deliveries, webhook_events)


def has_due_delivery(context: Context, target: WebhookTarget) -> bool:
    """Return whether a delivery to the target is due, and the target has not asked us to wait."""
    due = sa.exists().where(is_pending_for(target), deliveries.c.next_attempt_at <= context.clock())
    with context.database.read() as connection:
        paused = pause_of(connection, target, context.clock())
        return not (paused and paused.until) and bool(connection.execute(sa.select(due)).scalar())


def deliver_to(context: Context, target: WebhookTarget, should_stop: Callable[[], bool]) -> None:
    """Send a target its queued notifications that are due, the oldest first.

    For mail and chat, waiting warnings are first joined into one message. A warning whose market
    has closed is dropped. Nothing is sent to a target that has asked us to wait, and the deliveries
    to one that answered 410 Gone are marked as failed.
    """
    oldest_first = _WITH_EVENTS.where(is_pending_for(target)).order_by(deliveries.c.event)
    with context.database.read() as connection:
        paused = pause_of(connection, target, context.clock())
        pending = [] if paused else connection.execute(oldest_first).all()
    if target.is_read_by_people and any(delivery.expires_at for delivery in pending):
        with context.database.write() as connection:
            join_warnings(connection, target, context.clock())
            pending = connection.execute(oldest_first).all()
    if paused and paused.until is None:
        with context.database.write() as connection:
            fail_the_rest(connection, target, context.clock())
    if not pending:
        return
    with _open_sender(context, target) as sender:
        delivery_round = _DeliveryRound(context, target, sender, should_stop)
        for delivery in pending:
            if delivery_round.is_over():
                return
            if delivery.expires_at and delivery.expires_at <= context.clock():
                with context.database.write() as connection:
                    drop_late_warning(connection, delivery.id, context.clock())
            else:
                delivery_round.deliver(delivery)


class _DeliveryRound:
    """One pass through a target's queued notifications, which keeps related messages in order.

    Each recipient gets the events on one subject, such as an alert, in order. A failure to reach
    one recipient does not delay the others.
    """

    def __init__(
        self,
        context: Context,
        target: WebhookTarget,
        sender: PieceSender,
        should_stop: Callable[[], bool],
    ) -> None:
        self._context, self._target, self._sender = context, target, sender
        self._should_stop, self._is_paused = should_stop, False
        self._held_until: dict[tuple[object, str], dt.datetime] = {}  # by subject and recipient
        # The recipients that did not answer in this round, with the earlier attempts of the message
        # that they failed on. A message with fewer attempts is still tried, because for mail the
        # refusal of one message looks the same as no answer.
        self._silent: dict[str, int] = {}

    def is_over(self) -> bool:
        """Return whether to stop sending: the target is paused or gone, or a stop was requested."""
        return self._is_paused or self._should_stop()

    def deliver(self, delivery: sa.Row[Any], *, last_chance: bool = False) -> Attempt | None:
        """Send what is due of one queued message, and store the outcome.

        A message goes in pieces: one for each recipient and each part of its text. Return the
        outcome, or None if nothing failed but some pieces must still wait. With `last_chance`, a
        failure is final and is not retried.
        """
        now, subjects = self._context.clock(), _subjects(delivery)
        pieces = self._sender.pieces(delivery.payload)
        unsent = [piece for piece in pieces if piece.key not in delivery.pieces_sent]
        due_at = delivery.next_attempt_at or now
        is_due = due_at <= now

        attempts: list[Attempt] = []
        if is_due:
            attempts, unsent = self._send_pieces(delivery, subjects, unsent, now)

        outcome = _overall_outcome(attempts, unsent)
        if outcome is not None:
            is_final = last_chance or _is_last_attempt(delivery)
            due_at = record_attempt(
                self._context, self._target, delivery, outcome, last_chance=is_final
            )
        elif is_due and (released_at := self._first_release(subjects, unsent)):
            due_at = released_at
            self._update(delivery, next_attempt_at=due_at)
        self._hold(subjects, unsent, due_at)  # later messages must not overtake these pieces
        return outcome

    def _send_pieces(
        self,
        delivery: sa.Row[Any],
        subjects: Sequence[object],
        pieces: Sequence[Piece],
        now: dt.datetime,
    ) -> tuple[list[Attempt], list[Piece]]:
        """Send those of a message's pieces (one part for one recipient) that `_may_send` allows.

        Return the attempts made, and the pieces that were skipped or failed. `subjects` identify
        what the message is about, such as an alert's id.
        """
        attempts, unsent, sent_keys = [], list(pieces), list(delivery.pieces_sent)
        for piece in pieces:
            if not self._may_send(delivery, subjects, piece):
                continue
            attempt = self._send(delivery, piece)
            attempts.append(attempt)
            if attempt.error:
                self._hold(subjects, [piece], now)  # the recipient's later parts wait for this one
                continue
            unsent.remove(piece)
            sent_keys.append(piece.key)
            if unsent:  # stored at once, so that a retry or a restart does not repeat the piece
                self._update(delivery, pieces_sent=sent_keys)
        return attempts, unsent

    def _may_send(self, delivery: sa.Row[Any], subjects: Sequence[object], piece: Piece) -> bool:
        """Return whether one part of a message may be sent to its recipient now.

        It may not if the recipient is still owed an earlier message on one of the `subjects`, or if
        sending has been paused or stopped. Nor may it if the recipient just failed to answer
        another message, unless this one has had fewer attempts than that one.
        """
        if self._held(subjects, piece) is not None:
            return False
        if delivery.attempt_count >= self._silent.get(piece.recipient, math.inf):
            return False
        return not self.is_over()

    def _first_release(
        self, subjects: Sequence[object], pieces: Sequence[Piece]
    ) -> dt.datetime | None:
        """Return the earliest time at which a piece of a message may be sent, if all must wait.

        A piece, which is one part for one recipient, waits while that recipient is owed an earlier
        message on one of the `subjects`. Return None if some piece need not wait.
        """
        releases = []
        for piece in pieces:
            held_until = self._held(subjects, piece)
            if held_until is None:
                return None
            releases.append(held_until)
        return min(releases)

    def _held(self, subjects: Sequence[object], piece: Piece) -> dt.datetime | None:
        """Return the time until which a part of a message must wait, or None if it need not.

        It waits while its recipient is still owed an earlier message on one of the same `subjects`,
        such as the same alert.
        """
        holds = (self._held_until.get((subject, piece.recipient)) for subject in subjects)
        return max(filter(None, holds), default=None)

    def _hold(
        self, subjects: Sequence[object], unsent: Sequence[Piece], until: dt.datetime
    ) -> None:
        """Keep later messages from overtaking the `unsent` parts of a message.

        Messages to the same recipients on the same `subjects`, such as an alert's id, are put off
        to `until`.
        """
        self._held_until |= {
            (subject, piece.recipient): until for subject in subjects for piece in unsent
        }

    def _send(self, delivery: sa.Row[Any], piece: Piece) -> Attempt:
        """Send one part of a message to one recipient, and return how it went.

        Also note whether the recipient failed to answer, and whether the target asked for a pause.
        """
        attempt = self._sender.send(delivery.event_id, delivery.payload, piece)
        if self._target.is_slack:
            time.sleep(_SLACK_SECONDS)  # after the last too: the next round may start at once
        if attempt.error and attempt.status_code is None:
            self._silent[piece.recipient] = delivery.attempt_count
        else:
            self._silent.pop(piece.recipient, None)
        self._is_paused = (
            attempt.status_code in (TOO_MANY_REQUESTS, GONE) or attempt.retry_after > 0
        )
        return attempt

    def _update(self, delivery: sa.Row[Any], **values: object) -> None:
        """Store new values in a delivery's row, in a transaction of their own."""
        with self._context.database.write() as connection:
            connection.execute(
                deliveries.update().where(deliveries.c.id == delivery.id).values(values)
            )


def _overall_outcome(attempts: Sequence[Attempt], unsent: Sequence[Piece]) -> Attempt | None:
    """Combine the attempts at a message's recipients and parts into one result.

    That is the last failure, if any. Otherwise it is None while anything is still `unsent`, and a
    success once nothing is.
    """
    for attempt in reversed(attempts):
        if attempt.error:
            return attempt
    if unsent:
        return None
    if attempts:
        return attempts[-1]
    return Attempt(None, None)  # every piece had arrived in an earlier round


def _is_last_attempt(delivery: sa.Row[Any]) -> bool:
    """Return whether the attempt now being made is the last that `MOST_ATTEMPTS` allows.

    It never is for a warning, which is retried until its market closes.
    """
    if delivery.expires_at:  # a warning is tried until the close, however often that is
        return False
    return bool(delivery.attempt_count + 1 >= MOST_ATTEMPTS)


def _subjects(delivery: sa.Row[Any]) -> Sequence[object]:
    """Return the keys of what a queued message is about, such as its alert's id.

    Messages that share a key are sent in order. Most have one key, but a message that joins several
    warnings has the id of each of their alerts.
    """
    return alert_ids_in(delivery) if delivery.expires_at else [_subject(delivery)]


def _subject(delivery: sa.Row[Any]) -> object:
    """Return a key for what an event is about, so that events with equal keys are sent in order.

    It is the alert's id, or (calendar, date) for a briefing. It is (calendar, kind) for a `watch.*`
    event, which says that the service has lost or regained the data to detect losses.
    """
    data = delivery.payload["data"]
    if delivery.payload["type"].startswith("watch."):
        return data["calendar"], data["kind"]
    return delivery.alert_id or (data.get("calendar"), data.get("date"))


def send_test(context: Context, name: str) -> Attempt:
    """Send a test message to the named target, without retries, and return how it went.

    A success lifts any pause of the target.
    """
    target = find_target(context.settings, name)
    with context.database.write() as connection:
        delivery_id = enqueue_test(connection, target, context.clock())
        delivery = connection.execute(_WITH_EVENTS.where(deliveries.c.id == delivery_id)).one()
    with _open_sender(context, target) as sender:
        delivery_round = _DeliveryRound(context, target, sender, lambda: False)
        attempt = delivery_round.deliver(delivery, last_chance=True) or Attempt(
            None, "it was not sent"
        )
    if attempt.error is None:
        with context.database.write() as connection:
            lift_pauses(connection, [name])
    return attempt


def _open_sender(context: Context, target: WebhookTarget) -> AbstractContextManager[PieceSender]:
    """Return the sender for a target, Apprise or plain webhook, for use in a `with` block."""
    timeout = context.settings.webhook_timeout_seconds
    if target.uses_apprise:
        return AppriseSender(target, timeout)
    return nullcontext(WebhookSender(target, timeout))
