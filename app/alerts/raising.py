"""Keeps alerts in step with verdicts, in the transaction that stores the verdicts."""

import datetime as dt
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import sqlalchemy as sa

from app.alerts.episodes import regroup_episodes
from app.alerts.listing import get_alert
from app.alerts.outbox import enqueue_alert
from app.alerts.tables import alert_history, alerts
from app.alerts.wording import alerts_for
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument
from app.scans.store import Change

_LATEST_IMPORT = dt.timedelta(days=7)  # with no provider, older days in a file are history
_BETWEEN = (
    alerts.select()
    .where(
        alerts.c.instrument_id == sa.bindparam("instrument"),
        alerts.c.date.between(sa.bindparam("first"), sa.bindparam("last")),
    )
    .with_for_update()
)
_INSERT = alerts.insert().returning(alerts.c.id)
_UPDATE = alerts.update().where(alerts.c.id == sa.bindparam("alert_id"))


def reconcile_alerts(
    connection: sa.Connection,
    instrument: Instrument,
    calendar: Calendar,
    changes: list[Change],
    now: dt.datetime,
) -> Counter[str]:
    """Raise, revise and retract. Returns how often each was done."""
    if not changes:
        return Counter()
    span = {"instrument": instrument.id, "first": changes[0].date, "last": changes[-1].date}
    existing: dict[dt.date, dict[str, sa.Row[Any]]] = {}
    for row in connection.execute(_BETWEEN, span).all():
        existing.setdefault(row.date, {})[row.kind] = row
    ledger = _Ledger(connection, instrument, now)
    for change in changes:
        wanted = alerts_for(change.verdict, instrument.symbol) if change.verdict else {}
        held = existing.get(change.date, {})
        ended = [
            row for kind, row in held.items() if kind not in wanted and row.state != "retracted"
        ]
        for row in ended:
            ledger.retract(row, change)
        # Alone, the retraction would read as an all-clear.
        replaces_news = any(row.announced for row in ended)
        for kind, summary in wanted.items():
            old = held.get(kind)
            if old is None or old.state == "retracted":
                news = replaces_news or _is_news(instrument, calendar, change, now)
                ledger.raise_alert(old, change, kind, summary, news)
            else:
                ledger.revise(old, change, summary)
    if ledger.history:
        ledger.write_history(regroup_episodes(connection, instrument, calendar, changes[0].date))
    for event_type, alert_id in ledger.announcements:
        enqueue_alert(connection, event_type, get_alert(connection, alert_id), now)
    return Counter(f"alerts_{entry['action']}" for entry in ledger.history)


def _is_news(instrument: Instrument, calendar: Calendar, change: Change, now: dt.datetime) -> bool:
    """A close that passed while we watched is news, however late we get to it. History is not.

    Nor is a second opinion on an old day, unless its signal is still in force.
    """
    index, since = calendar.index_from(change.date), instrument.provider_since
    if instrument.provider == "none":
        since = max(since, now - _LATEST_IMPORT)
    if change.is_first_word and calendar.close(index) > since:
        return True
    return instrument.backfilled and now < calendar.close(index + 1)


@dataclass
class _Ledger:
    connection: sa.Connection
    instrument: Instrument
    now: dt.datetime
    history: list[dict[str, Any]] = field(default_factory=list)
    announcements: list[tuple[str, int]] = field(default_factory=list)

    def raise_alert(
        self, old: sa.Row[Any] | None, change: Change, kind: str, summary: str, news: bool
    ) -> None:
        muted = self.instrument.is_muted(change.date)
        # Whoever heard of the retraction must hear that it holds again.
        announced = (news and not muted) or (old is not None and old.announced)
        values = {"state": "open", "summary": summary, "verdict_revision": change.revision}
        flags = {"muted": muted, "announced": announced, "updated_at": self.now}
        if old is None:
            identity = {"instrument_id": self.instrument.id, "date": change.date, "kind": kind}
            begun = {"episode_start": change.date, "created_at": self.now}
            row = values | flags | identity | begun
            alert_id = self.connection.execute(_INSERT, row).scalar_one()
        else:
            alert_id = old.id
            self.connection.execute(_UPDATE, {"alert_id": alert_id} | values | flags)
        self._record(
            alert_id,
            "raised",
            values | {"episode_start": old.episode_start if old else change.date},
        )
        if announced:
            self.announcements.append(("alert.raised", alert_id))

    def revise(self, row: sa.Row[Any], change: Change, summary: str) -> None:
        self._update(row, "revised", row.state, summary, change)

    def retract(self, row: sa.Row[Any], change: Change) -> None:
        self._update(row, "retracted", "retracted", row.summary, change)
        if row.announced:
            self.announcements.append(("alert.retracted", row.id))

    def write_history(self, regrouped: dict[int, dict[str, Any]]) -> None:
        for entry in self.history:
            entry |= regrouped.pop(entry["alert_id"], {})
        for alert_id, values in regrouped.items():
            self._record(alert_id, "regrouped", values)
        self.connection.execute(alert_history.insert(), self.history)

    def _update(
        self, row: sa.Row[Any], action: str, state: str, summary: str, change: Change
    ) -> None:
        values = {"state": state, "summary": summary, "verdict_revision": change.revision}
        self.connection.execute(_UPDATE, {"alert_id": row.id, "updated_at": self.now} | values)
        self._record(row.id, action, values | {"episode_start": row.episode_start})

    def _record(self, alert_id: int, action: str, values: dict[str, Any]) -> None:
        self.history.append({"alert_id": alert_id, "at": self.now, "action": action} | values)
