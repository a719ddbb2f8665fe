"""Alerts on consecutive trading days share an episode. Data alerts have episodes of their own."""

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
    running: dict[bool, tuple[int, dt.date]] = {}
    moved = {}
    for row in connection.execute(_SINCE.filter_by(**owner), {"since": since}).all():
        index, is_data = calendar.index_from(row.date), row.kind == "data"
        last_index, start = running.get(is_data, (-2, row.date))
        if row.date < changed_from:
            start = row.episode_start
        elif index - last_index > 1:
            start = row.date
        running[is_data] = index, start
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
