"""What people do with an alert: acknowledge, resolve, reopen, comment."""

import datetime as dt

import sqlalchemy as sa

from app.alerts.listing import AlertDetail, alert_detail
from app.alerts.tables import alert_history, alerts
from app.core.errors import Conflict, InvalidInput


def update_alert(
    connection: sa.Connection,
    alert_id: int,
    now: dt.datetime,
    *,
    state: str | None = None,
    comment: str | None = None,
    actor: str | None = None,
) -> AlertDetail:
    comment = comment if comment and comment.strip() else None
    if state is None and comment is None:
        raise InvalidInput("Give a state, a comment or both.")
    connection.execute(sa.select(alerts.c.id).where(alerts.c.id == alert_id).with_for_update())
    alert = alert_detail(connection, alert_id)
    state = None if state == alert.state else state
    if state and alert.state == "retracted":
        raise Conflict(f"Alert {alert_id} was retracted. It takes comments, but keeps its state.")
    if state or comment:
        values = {"state": state or alert.state}
        connection.execute(
            alerts.update().where(alerts.c.id == alert_id).values(**values, updated_at=now)
        )
        entry = alert_history.insert().values(
            **values,
            alert_id=alert_id,
            at=now,
            action="reopened" if state == "open" else state or "commented",
            summary=alert.summary,
            verdict_revision=alert.verdict_revision,
            episode_start=alert.episode_start,
            comment=comment,
            actor=actor,
        )
        connection.execute(entry)
    return alert_detail(connection, alert_id)
