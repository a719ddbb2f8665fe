"""Alerts on consecutive trading days share an episode. Data alerts and warnings have their own."""

import datetime as dt
from typing import Any

import sqlalchemy as sa

from app.alerts.tables import alerts
from app.markets.calendar import Calendar

_SINCE = (
    alerts.select()
    .where(
        alerts.c.date >= sa.bindparam("since"),
        alerts.c.state != "retracted",
    )
    .order_by(alerts.c.date)
)
_UPDATE = alerts.update().where(alerts.c.id == sa.bindparam("alert_id"))


def regroup(
    connection: sa.Connection, owner: dict[str, int], calendar: Calendar, changed_from: dt.date
) -> dict[int, dict[str, Any]]:
    """Returns the alerts that moved, as their history needs them."""
    since = calendar.day(max(calendar.index_from(changed_from) - 1, 0))
    running: dict[str, tuple[int, dt.date]] = {}
    moved = {}
    for row in connection.execute(_SINCE.filter_by(**owner), {"since": since}).all():
        index = calendar.index_from(row.date)
        track = row.kind if row.kind in ("data", "warning") else "findings"
        last_index, start = running.get(track, (-2, row.date))
        if row.date < changed_from:
            start = row.episode_start
        elif index - last_index > 1:
            start = row.date
        running[track] = index, start
        if start != row.episode_start:
            standing = {
                name: getattr(row, name) for name in ("state", "summary", "verdict_revision")
            }
            moved[row.id] = standing | {"episode_start": start}
    if moved:
        connection.execute(
            _UPDATE,
            [
                {"alert_id": key, "episode_start": values["episode_start"]}
                for key, values in moved.items()
            ],
        )
    return moved
