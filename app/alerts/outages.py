"""Raises and resolves the alerts for a vendor's outage and for an instrument whose scan fails.

While either fault lasts, the instruments that it affects get no new signals.
"""

import datetime as dt
from collections.abc import Sequence
from itertools import count
from typing import Any

import sqlalchemy as sa

from app.alerts.events import enqueue_alert
from app.alerts.listing import get_alert
from app.alerts.tables import alert_history, alerts
from app.core.targets import EVERY_KIND
from app.core.text import counted, some_of
from app.markets.instruments import Instrument
from app.notifications.tables import webhook_deliveries, webhook_events

_OUTAGE, _UNSCANNED = "outage", "unscanned"
SCAN_FAULTS = (_UNSCANNED, f"ended {_UNSCANNED}")


def raise_outage(
    connection: sa.Connection,
    vendor: str,
    error: str,
    symbols: Sequence[str],
    since: dt.date,
    now: dt.datetime,
) -> bool:
    """Raise an alert that a vendor is not delivering bars, and return whether it was raised.

    An ongoing outage gets no second alert, even if someone has resolved the first.
    """
    if vendor in vendors_down(connection):
        return False
    summary = (
        f"{vendor.capitalize()} is not delivering bars. {error} Signals are missing since {since} "
        f"for {counted(len(symbols), 'instrument')}: {some_of(symbols)}. It is being asked again."
    )
    _raise(connection, summary, since, now, muted=False, vendor=vendor, problem=_OUTAGE)
    return True


def end_outage(connection: sa.Connection, vendor: str, why: str, now: dt.datetime) -> None:
    """Mark a vendor's outage as over, and resolve its alert with `why` as the comment."""
    _end(connection, alerts.c.vendor == vendor, _OUTAGE, why, now)


def vendors_down(connection: sa.Connection) -> set[str]:
    """Return the names of the vendors that have an ongoing outage."""
    ongoing = [alerts.c.instrument_id.is_(None), alerts.c.problem == _OUTAGE]
    return set(connection.execute(sa.select(alerts.c.vendor).where(*ongoing)).scalars())


def outages_told_to(connection: sa.Connection, target: str) -> set[str]:
    """Return the data vendors that are down, and whose outage alert this target gets or may get.

    `target` names a notification target. An alert counts once it has been queued for that target,
    whether or not it arrived. It also counts while its targets have yet to be chosen.
    """
    has_delivery = sa.exists().where(
        webhook_deliveries.c.event == webhook_events.c.id, webhook_deliveries.c.target == target
    )
    query = (
        sa.select(alerts.c.vendor)
        .join(webhook_events, webhook_events.c.alert_id == alerts.c.id)
        .where(alerts.c.problem == _OUTAGE, has_delivery | ~webhook_events.c.routed)
    )
    return set(connection.execute(query).scalars())


def raise_scan_fault(
    connection: sa.Connection, locked: Instrument, error: str, now: dt.datetime
) -> None:
    """Raise an alert that scanning an instrument failed with `error`.

    `locked` is the instrument, whose row the caller has locked. Nothing is raised if it is retired,
    or if it has had such an alert since its last successful scan.
    """
    query = sa.select(alerts.c.date, alerts.c.problem).filter_by(
        instrument_id=locked.id, kind="data"
    )
    problem_by_day = {row.date: row.problem for row in connection.execute(query)}
    if _UNSCANNED in problem_by_day.values() or locked.retired:
        return
    # A day has room for one data alert, so this one takes the latest day that has none.
    day = next(
        day for back in count() if (day := now.date() - dt.timedelta(back)) not in problem_by_day
    )
    summary = f"It cannot be scanned, so it gets no signals and no alerts. {error}"
    muted = locked.is_muted(now.date())
    _raise(connection, summary, day, now, muted=muted, instrument_id=locked.id, problem=_UNSCANNED)


def end_scan_fault(connection: sa.Connection, instrument: Instrument, now: dt.datetime) -> None:
    """Resolve the alert that an instrument cannot be scanned, if it has such an alert."""
    of_instrument = alerts.c.instrument_id == instrument.id
    _end(connection, of_instrument, _UNSCANNED, "It is being scanned again.", now)


def _raise(
    connection: sa.Connection,
    summary: str,
    day: dt.date,
    now: dt.datetime,
    *,
    muted: bool,
    **columns: object,
) -> None:
    """Store a `data` alert on an outage or a failed scan, and queue it for sending unless muted.

    The fault prevents all other alerts, so even targets that subscribe only to other kinds get this
    one. `columns` say which vendor or instrument it is about, and name the problem.
    """
    content = {"state": "open", "summary": summary, "verdict_revision": 0, "episode_start": day}
    row: dict[str, object] = {
        "date": day,
        "kind": "data",
        "also_as": EVERY_KIND,
        "muted": muted,
        "announced": not muted,
    }
    row |= {"created_at": now, "updated_at": now, **columns, **content}
    alert_id = connection.execute(alerts.insert().returning(alerts.c.id), row).scalar_one()
    connection.execute(
        alert_history.insert(), {"alert_id": alert_id, "at": now, "action": "raised", **content}
    )
    if not muted:
        enqueue_alert(connection, "alert.raised", get_alert(connection, alert_id), now)


def _end(
    connection: sa.Connection,
    whose: sa.ColumnElement[bool],
    problem: str,
    why: str,
    now: dt.datetime,
) -> None:
    """Resolve the alerts on an outage or a failed scan, and mark that `problem` as ended.

    `whose` is the SQL condition for the vendor or instrument, and `why` is the comment in the
    alert's history.
    """
    ongoing = alerts.update().where(whose, alerts.c.problem == problem)
    ended = ongoing.values(problem=f"ended {problem}", state="resolved", updated_at=now)
    for row in connection.execute(ended.returning(alerts)).all():
        kept = ("state", "summary", "verdict_revision", "episode_start")
        entry: dict[str, Any] = {name: row._mapping[name] for name in kept}
        entry |= {"alert_id": row.id, "at": now, "action": "resolved", "comment": why}
        connection.execute(alert_history.insert(), entry)
