"""One alert for a vendor's outage, however many instruments wait for it."""

import datetime as dt
from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from app.alerts.events import enqueue_alert
from app.alerts.listing import get_alert
from app.alerts.tables import alert_history, alerts
from app.core.text import counted, some_of

_ONGOING, _OVER = "outage", "ended outage"


def raise_outage(
    connection: sa.Connection,
    vendor: str,
    error: str,
    symbols: Sequence[str],
    since: dt.date,
    now: dt.datetime,
) -> bool:
    """False if the outage has its alert already, whatever people have done with that."""
    if vendor in vendors_down(connection):
        return False
    summary = (
        f"{vendor.capitalize()} is not delivering bars. {error} Signals are missing since {since} "
        f"for {counted(len(symbols), 'instrument')}: {some_of(symbols)}. It is being asked again."
    )
    standing = {"state": "open", "summary": summary, "verdict_revision": 0, "episode_start": since}
    row = {
        "vendor": vendor,
        "date": since,
        "kind": "data",
        "problem": _ONGOING,
        "muted": False,
        "announced": True,
        "created_at": now,
        "updated_at": now,
    }
    alert_id = connection.execute(
        alerts.insert().returning(alerts.c.id), row | standing
    ).scalar_one()
    connection.execute(
        alert_history.insert(), {"alert_id": alert_id, "at": now, "action": "raised", **standing}
    )
    enqueue_alert(connection, "alert.raised", get_alert(connection, alert_id), now)
    return True


def end_outage(connection: sa.Connection, vendor: str, why: str, now: dt.datetime) -> None:
    ongoing = alerts.update().where(alerts.c.vendor == vendor, alerts.c.problem == _ONGOING)
    ended = ongoing.values(problem=_OVER, state="resolved", updated_at=now).returning(alerts)
    for row in connection.execute(ended).all():
        kept = ("state", "summary", "verdict_revision", "episode_start")
        entry: dict[str, Any] = {name: row._mapping[name] for name in kept}
        entry |= {"alert_id": row.id, "at": now, "action": "resolved", "comment": why}
        connection.execute(alert_history.insert(), entry)


def vendors_down(connection: sa.Connection) -> set[str]:
    ongoing = [alerts.c.instrument_id.is_(None), alerts.c.problem == _ONGOING]
    return set(connection.execute(sa.select(alerts.c.vendor).where(*ongoing)).scalars())
