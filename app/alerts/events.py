"""Puts what happened to an alert in the outbox."""

import datetime as dt

import sqlalchemy as sa

from app.alerts.listing import Alert
from app.alerts.tables import alerts
from app.notifications.outbox import enqueue


def enqueue_alert(
    connection: sa.Connection, event_type: str, alert: Alert, now: dt.datetime
) -> None:
    about = {"alert_id": alert.id, "symbol": alert.symbol, "kind": alert.kind}
    own_row = sa.select(alerts.c.also_as).where(alerts.c.id == alert.id)
    about["also_as"] = connection.execute(own_row).scalar()
    enqueue(connection, event_type, alert.model_dump(mode="json"), now, routed=False, **about)
