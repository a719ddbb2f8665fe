"""Queues the notification that an alert was raised, revised or retracted."""

import datetime as dt
from collections.abc import Mapping

import sqlalchemy as sa

from app.alerts.listing import Alert
from app.alerts.tables import alerts
from app.notifications.outbox import enqueue


def enqueue_alert(
    connection: sa.Connection,
    event_type: str,
    alert: Alert,
    now: dt.datetime,
    *,
    more_data: Mapping[str, object] | None = None,
    expires_at: dt.datetime | None = None,
) -> None:
    """Queue an event about an alert, such as `alert.raised`, for the notification targets.

    `more_data` is added to the alert's fields in the payload. An event that has not been delivered
    by `expires_at` is dropped.
    """
    columns = {"alert_id": alert.id, "symbol": alert.symbol, "kind": alert.kind}
    also_as_query = sa.select(alerts.c.also_as).where(alerts.c.id == alert.id)
    columns["also_as"] = connection.execute(also_as_query).scalar()
    data = {**alert.model_dump(mode="json"), **(more_data or {})}
    enqueue(connection, event_type, data, now, routed=False, expires_at=expires_at, **columns)
