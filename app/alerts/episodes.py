"""Alerts on consecutive trading days share an episode. Data alerts have episodes of their own."""

import datetime as dt

import sqlalchemy as sa

from app.alerts.tables import alerts
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument

_SINCE = (
    sa.select(alerts.c.id, alerts.c.date, alerts.c.kind, alerts.c.episode_start)
    .where(
        alerts.c.instrument_id == sa.bindparam("instrument"),
        alerts.c.date >= sa.bindparam("since"),
        alerts.c.state != "retracted",
    )
    .order_by(alerts.c.date)
)
_UPDATE = alerts.update().where(alerts.c.id == sa.bindparam("alert_id"))


def regroup_episodes(
    connection: sa.Connection, instrument: Instrument, calendar: Calendar, changed_from: dt.date
) -> None:
    since = calendar.day(max(calendar.index_from(changed_from) - 1, 0))
    running: dict[bool, tuple[int, dt.date]] = {}
    updates = []
    for row in connection.execute(_SINCE, {"instrument": instrument.id, "since": since}).all():
        index, is_data = calendar.index_from(row.date), row.kind == "data"
        last_index, start = running.get(is_data, (-2, row.date))
        if row.date < changed_from:
            start = row.episode_start
        elif index - last_index > 1:
            start = row.date
        running[is_data] = index, start
        if start != row.episode_start:
            updates.append({"alert_id": row.id, "episode_start": start})
    if updates:
        connection.execute(_UPDATE, updates)
