"""Groups alerts into episodes: runs of consecutive trading days that each have an alert.

An instrument or portfolio has three separate series of episodes: one for `data` alerts, one for
warnings, and one for all other kinds together.
"""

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
    """Recompute `episode_start` for one instrument's or portfolio's alerts from `changed_from` on.

    An episode is a run of consecutive trading days with alerts. `owner` selects the alerts, as in
    `{"instrument_id": 7}`. Return, by alert id, the values for the history entry of each alert
    whose episode changed.
    """
    since = calendar.day(max(calendar.index_from(changed_from) - 1, 0))
    latest_by_track: dict[str, tuple[int, dt.date]] = {}  # day's index, episode's start
    moved = {}
    for row in connection.execute(_SINCE.filter_by(**owner), {"since": since}).all():
        index = calendar.index_from(row.date)
        track = row.kind if row.kind in ("data", "warning") else "findings"
        last_index, start = latest_by_track.get(track, (-2, row.date))
        if row.date < changed_from:
            start = row.episode_start
        elif index - last_index > 1:
            start = row.date
        latest_by_track[track] = index, start
        if start != row.episode_start:
            unchanged = {
                name: getattr(row, name) for name in ("state", "summary", "verdict_revision")
            }
            moved[row.id] = unchanged | {"episode_start": start}
    if moved:
        connection.execute(
            _UPDATE,
            [
                {"alert_id": alert_id, "episode_start": values["episode_start"]}
                for alert_id, values in moved.items()
            ],
        )
    return moved
