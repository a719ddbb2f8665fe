"""Prepares a target's warnings for sending: drops late ones, and joins many into one message."""

import datetime as dt
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any

import sqlalchemy as sa

from app.core.settings import WebhookTarget
from app.core.text import counted, some_of
from app.notifications.outbox import enqueue_for
from app.notifications.tables import webhook_attempts, webhook_events
from app.notifications.tables import webhook_deliveries as deliveries

# In a falling market, funds pass their loss limits one by one. People get them in bunches.
_PAUSE_BETWEEN_MESSAGES = dt.timedelta(minutes=5)
_REPLACES = "This replaces an earlier warning, which overstated the fall."
_TOLD_IN_FULL, _NAMED = 5, 60
_WITH_EVENTS = sa.select(deliveries, *webhook_events.c["payload", "expires_at"]).join_from(
    deliveries, webhook_events
)


def drop_late_warning(connection: sa.Connection, delivery_id: int, now: dt.datetime) -> None:
    """Give up on a warning whose market has closed, and say so in the delivery log."""
    update = deliveries.update().filter_by(id=delivery_id)
    connection.execute(update.values(state="discarded", next_attempt_at=None))
    entry = {"at": now, "error": "dropped, as the market closed before it could be delivered"}
    connection.execute(webhook_attempts.insert(), {"delivery_id": delivery_id, **entry})


def join_warnings(connection: sa.Connection, target: WebhookTarget, now: dt.datetime) -> None:
    """Merge the warnings queued for a target into one message for each market closing time.

    Warnings that some recipient already has are left alone. The rest are put off until five minutes
    after the target's last message of warnings. They go at once if any is about a portfolio, or if
    the delay would end within five minutes of the close.
    """
    unsent = _WITH_EVENTS.where(
        deliveries.c.target == target.name,
        deliveries.c.state == "pending",
        webhook_events.c.expires_at > now,
    ).order_by(webhook_events.c.expires_at, webhook_events.c.id)
    rows = connection.execute(unsent.with_for_update(of=deliveries)).all()
    if not (rows := [row for row in rows if not row.pieces_sent]):
        return
    is_urgent = any(alert["portfolio"] for row in rows for alert in _alerts_in(row))
    send_at = now if is_urgent else _end_of_pause(connection, target, now)
    send_at = now if rows[0].expires_at <= send_at + _PAUSE_BETWEEN_MESSAGES else send_at
    waiting = deliveries.update().where(deliveries.c.id.in_([row.id for row in rows]))
    connection.execute(waiting.values(next_attempt_at=send_at))
    if send_at > now:
        return
    for expires_at, same_close in groupby(rows, lambda row: row.expires_at):
        if len(joined := list(same_close)) > 1:
            ids = [row.id for row in joined]
            connection.execute(deliveries.delete().where(deliveries.c.id.in_(ids)))
            data = _as_one_message(
                _latest_versions(alert for row in joined for alert in _alerts_in(row))
            )
            enqueue_for(connection, target, "warnings", data, now, expires_at=expires_at)


def _alerts_in(delivery: sa.Row[Any]) -> list[dict[str, Any]]:
    """Return the alerts in a queued warning message: one, or several if warnings were merged."""
    data = delivery.payload["data"]
    return list(data.get("alerts", [data]))


def _end_of_pause(
    connection: sa.Connection, target: WebhookTarget, now: dt.datetime
) -> dt.datetime:
    """Return when a target may get its next message of warnings.

    That is five minutes after the last such message, or now if that time has passed.
    """
    attempts = (
        sa.select(deliveries.c.id, deliveries.c.pieces_sent, *webhook_attempts.c["at", "error"])
        .select_from(deliveries.join(webhook_events).join(webhook_attempts))
        .where(deliveries.c.target == target.name, webhook_events.c.expires_at > now)
        .order_by(webhook_attempts.c.id.desc())
    )
    # A message that has reached only some of its recipients counts from its first attempt.
    rows = connection.execute(attempts).all()
    sent_at: dict[int, dt.datetime] = {
        row.id: row.at for row in rows if row.pieces_sent or not row.error
    }
    return max([now, *(at + _PAUSE_BETWEEN_MESSAGES for at in sent_at.values())])


def _latest_versions(alerts: Iterable[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return the latest version of each alert, from versions that are given oldest first.

    If an alert's first version is a retraction and its latest is a warning again, the summary gains
    a sentence that says it replaces the earlier warning.
    """
    first_versions: dict[int, dict[str, Any]] = {}
    latest = {}
    for alert in alerts:
        was_withdrawn = first_versions.setdefault(alert["id"], alert)["state"] == "retracted"
        if was_withdrawn and alert["state"] != "retracted":
            alert = alert | {"summary": f"{alert['summary']} {_REPLACES}"}
        latest[alert["id"]] = alert
    return list(latest.values())


def alert_ids_in(delivery: sa.Row[Any]) -> list[int]:
    """Return the alert ids in a queued warning message: one, or several if warnings were merged."""
    return [alert["id"] for alert in _alerts_in(delivery)]


def _as_one_message(alerts: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Return the data of one event that reports several warnings.

    Portfolios come first, then retractions, then the funds with the largest falls. The first five
    are given in full, and the rest by name.
    """
    alerts = sorted(alerts, key=lambda alert: (not alert["portfolio"], _change(alert)))
    names = [alert["portfolio"] or alert["symbol"] for alert in alerts]
    lines = [alert["summary"] for alert in alerts[:_TOLD_IN_FULL]]
    rest = list(zip(names, alerts, strict=True))[_TOLD_IN_FULL:]
    if past := [f"{name} {_change(alert):+.1%}" for name, alert in rest if "warning" in alert]:
        lines.append(f"Also past their limits: {some_of(past, _NAMED)}.")
    if withdrawn := [name for name, alert in rest if "warning" not in alert]:
        lines.append(f"Also withdrawn: {some_of(withdrawn, _NAMED)}.")
    simulated = " (simulated)" if any(alert["simulated"] for alert in alerts) else ""
    count, date = counted(len(alerts), "warning"), alerts[0]["date"]
    return {
        "title": f"{count} during trading{simulated}, {date}: {some_of(names, 3)}",
        "summary": "\n\n".join(lines),
        "kind": "warning",
        "date": date,
        "alerts": alerts,
    }


def _change(alert: dict[str, Any]) -> float:
    """Return the price change that a warning reports, such as -0.04, or -1 for a retraction.

    The change is from the last close. The -1 makes retractions sort first.
    """
    return float(alert["warning"]["change"]) if "warning" in alert else -1.0
