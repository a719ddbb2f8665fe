"""Writes what a scan does to the alerts of one owner, with their history and their events."""

import datetime as dt
from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import sqlalchemy as sa

from app.alerts.episodes import regroup
from app.alerts.events import enqueue_alert
from app.alerts.listing import get_alert
from app.alerts.news import Circumstances, Event, Told, is_history, is_recent_loss, is_sent
from app.alerts.tables import alert_history, alerts
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument
from app.scans.store import VerdictChange

AlertRow = sa.Row[Any]
LATEST_IMPORT = dt.timedelta(days=7)  # with no provider, older days in a file are history
_INSERT = alerts.insert().returning(alerts.c.id)
_UPDATE = alerts.update().where(alerts.c.id == sa.bindparam("alert_id"))
_STATE_BEFORE_RETRACTION = (
    sa.select(alert_history.c.state)
    .where(alert_history.c.alert_id == sa.bindparam("alert_id"))
    .where(alert_history.c.state != "retracted")
    .order_by(alert_history.c.id.desc())
    .limit(1)
)


class AlertWriter(ABC):
    connection: sa.Connection
    calendar: Calendar
    now: dt.datetime
    history: list[dict[str, Any]]
    events: list[tuple[Event, int]]
    earliest: dt.date

    @abstractmethod
    def owner(self) -> dict[str, int]:
        """The column that says whose alerts they are."""

    def raise_alert(
        self, old: AlertRow | None, case: Circumstances, day: dt.date, **values: Any
    ) -> dict[str, Any]:
        """`old` is the same alert, if it was retracted. Returns the entry in its history."""
        values = {"state": "open", "muted": case.muted, "historical": is_history(case), **values}
        if is_sent(case):
            values |= {"announced": True, "retraction_announced": False}
        if old is None:
            entry = self.insert(day, **values)
        else:
            if case.cause == "settings":  # nothing new has happened, so its handling stands
                before = self.connection.execute(_STATE_BEFORE_RETRACTION, {"alert_id": old.id})
                values["state"] = before.scalar_one()
            values["historical"] = values["historical"] and old.historical
            entry = self.update(old._asdict(), "raised", **values)
        self._announce(case, entry["alert_id"])
        return entry

    def insert(self, day: dt.date, **values: Any) -> dict[str, Any]:
        """Store a new alert, and return the entry in its history."""
        identity = {**self.owner(), "date": day, "episode_start": day}
        times = {"created_at": self.now, "updated_at": self.now}
        row = {"announced": False} | values | identity | times
        return self._record(self.connection.execute(_INSERT, row).scalar_one(), "raised", row)

    def revise(self, row: AlertRow, case: Circumstances | None, **values: Any) -> dict[str, Any]:
        """With a `case`, the revision may be one to tell of."""
        if case and is_sent(case):
            values |= {"announced": True, "retraction_announced": False, "historical": False}
            self._announce(case, row.id)
        return self.update(row._asdict(), "revised", **values)

    def retract(self, row: AlertRow, case: Circumstances | None, revision: int) -> bool:
        """Returns whether receivers are told. Without a `case`, they are not."""
        sent = case is not None and self._announce(case, row.id)
        told = row.retraction_announced or sent
        values = {"state": "retracted", "verdict_revision": revision, "retraction_announced": told}
        self.update(row._asdict(), "retracted", **values)
        return sent

    def update(self, alert: dict[str, Any], action: str, **values: Any) -> dict[str, Any]:
        """`alert` is its row, or an earlier entry of this ledger."""
        alert_id = alert.get("alert_id") or alert["id"]
        comment = values.pop("comment", None)
        self.connection.execute(_UPDATE, {"alert_id": alert_id, "updated_at": self.now} | values)
        return self._record(alert_id, action, alert | values | {"comment": comment})

    def close(self) -> Counter[str]:
        """Writes the history and the events. Returns how often each thing was done."""
        if not self.history:
            return Counter()
        regrouped = regroup(self.connection, self.owner(), self.calendar, self.earliest)
        for entry in self.history:
            if moved := regrouped.get(entry["alert_id"]):
                entry["episode_start"] = moved["episode_start"]
        for alert_id in sorted(regrouped.keys() - {entry["alert_id"] for entry in self.history}):
            self._record(alert_id, "regrouped", regrouped[alert_id])
        self.connection.execute(alert_history.insert(), self.history)
        for event, alert_id in self.events:
            alert = get_alert(self.connection, alert_id)
            enqueue_alert(self.connection, f"alert.{event}", alert, self.now)
        return Counter(f"alerts_{entry['action']}" for entry in self.history)

    def _announce(self, case: Circumstances, alert_id: int) -> bool:
        if sent := is_sent(case):
            self.events.append((case.event, alert_id))
        return sent

    def _record(self, alert_id: int, action: str, alert: dict[str, Any]) -> dict[str, Any]:
        names = ("state", "summary", "verdict_revision", "episode_start", "comment")
        entry = {"alert_id": alert_id, "at": self.now, "action": action}
        self.history.append(entry | {name: alert.get(name) for name in names})
        self.earliest = min(self.earliest, alert.get("date", dt.date.max))
        return self.history[-1]


@dataclass
class Ledger(AlertWriter):
    connection: sa.Connection
    instrument: Instrument
    calendar: Calendar
    now: dt.datetime
    history: list[dict[str, Any]] = field(default_factory=list)
    events: list[tuple[Event, int]] = field(default_factory=list)
    earliest: dt.date = dt.date.max

    def owner(self) -> dict[str, int]:
        return {"instrument_id": self.instrument.id}

    def circumstances(
        self,
        event: Event,
        row: AlertRow | None,
        change: VerdictChange,
        *,
        replaces_sent: bool = False,
        kind: str = "",
    ) -> Circumstances:
        instrument, index = self.instrument, self.calendar.index_through(change.date)
        close = self.calendar.close(index)
        closes_since = self.calendar.last_closed(self.now) - index
        is_loss = is_recent_loss(row.kind if row else kind, closes_since)
        if instrument.provider == "none":
            is_fresh = change.first_judged_at < close + LATEST_IMPORT
            watched = close > instrument.provider_since and is_fresh
        else:  # a provider that takes over from files also brings the losses that they left out
            follows_files = is_loss and instrument.backfilled
            watched = close > (
                instrument.created_at if follows_files else instrument.provider_since
            )
        return Circumstances(
            event=event,
            last_told=last_told(row),
            cause=change.cause,
            muted=instrument.is_muted(change.date),
            watched=watched,
            in_force=self.now < self.calendar.close(index + 1),
            first_scan=not instrument.backfilled,
            replaces_sent=replaces_sent,
            is_recent_loss=is_loss,
        )


def last_told(row: AlertRow | None) -> Told:
    if row is None or not row.announced:
        return "nothing"
    return "retracted" if row.retraction_announced else "raised"
