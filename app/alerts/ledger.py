"""Stores changes to an instrument's or a portfolio's alerts, with their history and events."""

import datetime as dt
from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import sqlalchemy as sa

from app.alerts.episodes import regroup
from app.alerts.events import enqueue_alert
from app.alerts.listing import get_alert
from app.alerts.news import Circumstances, Event, LastSent, is_history, is_recent_loss, is_sent
from app.alerts.tables import alert_history, alerts
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument
from app.scans.store import VerdictChange

AlertRow = sa.Row[Any]
LATEST_IMPORT = dt.timedelta(days=7)  # without a provider, a day imported later is only history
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
    """The base of the classes that write one instrument's or one portfolio's alerts.

    Alert rows are written at once. Their history entries and notification events are kept in memory
    until `close` stores them.
    """

    connection: sa.Connection
    calendar: Calendar
    now: dt.datetime
    history: list[dict[str, Any]]
    events: list[tuple[Event, int]]
    earliest: dt.date

    @abstractmethod
    def owner(self) -> dict[str, int]:
        """Return the column and id that the alerts belong to, as in `{"instrument_id": 7}`."""

    def raise_alert(
        self, old: AlertRow | None, case: Circumstances, day: dt.date, **values: Any
    ) -> dict[str, Any]:
        """Store a newly raised alert, and return its history entry.

        `old` is a stored row of the same day and kind to reuse, usually a retracted one. `case`
        holds the facts, such as whether the instrument is muted, from which `is_sent` decides
        whether to notify the targets. `values` are the alert's columns.
        """
        values = {"state": "open", "muted": case.muted, "historical": is_history(case), **values}
        if is_sent(case):
            values |= {"announced": True, "retraction_announced": False}
        if old is None:
            entry = self.insert(day, **values)
        else:
            if case.cause == "settings":  # nothing new happened: restore the state that it had
                before = self.connection.execute(_STATE_BEFORE_RETRACTION, {"alert_id": old.id})
                values["state"] = before.scalar_one()
            values["historical"] = values["historical"] and old.historical
            entry = self.update(old._asdict(), "raised", **values)
        self._announce(case, entry["alert_id"])
        return entry

    def insert(self, day: dt.date, **values: Any) -> dict[str, Any]:
        """Store a new alert with these column values, and return its history entry."""
        identity = {**self.owner(), "date": day, "episode_start": day}
        times = {"created_at": self.now, "updated_at": self.now}
        row = {"announced": False} | values | identity | times
        return self._record(self.connection.execute(_INSERT, row).scalar_one(), "raised", row)

    def revise(self, row: AlertRow, case: Circumstances | None, **values: Any) -> dict[str, Any]:
        """Store new column values for an alert, and return its "revised" history entry.

        `case` holds the facts, such as whether the instrument is muted, from which `is_sent`
        decides whether to notify the targets of the revision. Pass None to notify nobody.
        """
        if case and is_sent(case):
            values |= {"announced": True, "retraction_announced": False, "historical": False}
            self._announce(case, row.id)
        return self.update(row._asdict(), "revised", **values)

    def retract(self, row: AlertRow, case: Circumstances | None, revision: int) -> bool:
        """Mark an alert as retracted, and return whether the targets are notified.

        `case` holds the facts, such as whether the alert itself was sent, from which `is_sent`
        decides that. Pass None to notify nobody. `revision` is the revision number of the verdict
        or portfolio signal, to store with the alert.
        """
        sent = case is not None and self._announce(case, row.id)
        was_ever_sent = row.retraction_announced or sent
        values = {
            "state": "retracted",
            "verdict_revision": revision,
            "retraction_announced": was_ever_sent,
        }
        self.update(row._asdict(), "retracted", **values)
        return sent

    def update(self, alert: dict[str, Any], action: str, **values: Any) -> dict[str, Any]:
        """Store new column values for an alert, and return a history entry named `action`.

        `alert` is the alert's row as a dict, or a history entry that this writer returned earlier.
        A `comment` among the values goes only to the history.
        """
        alert_id = alert.get("alert_id") or alert["id"]
        comment = values.pop("comment", None)
        self.connection.execute(_UPDATE, {"alert_id": alert_id, "updated_at": self.now} | values)
        return self._record(alert_id, action, alert | values | {"comment": comment})

    def close(self) -> Counter[str]:
        """Store the history entries and notification events that this writer has collected.

        First update each alert's `episode_start`, the first day of its run of consecutive alert
        days. Return how often each action was taken, as in `{"alerts_raised": 2}`.
        """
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

    def _announce(self, circumstances: Circumstances, alert_id: int) -> bool:
        """Return whether an alert's event is to be sent, and if so keep it for `close` to queue."""
        if sent := is_sent(circumstances):
            self.events.append((circumstances.event, alert_id))
        return sent

    def _record(self, alert_id: int, action: str, alert: dict[str, Any]) -> dict[str, Any]:
        """Add an entry to the alert's history, for `close` to store, and return the entry.

        `alert` has the alert's values after the `action`, such as "raised".
        """
        names = ("state", "summary", "verdict_revision", "episode_start", "comment")
        entry = {"alert_id": alert_id, "at": self.now, "action": action}
        self.history.append(entry | {name: alert.get(name) for name in names})
        self.earliest = min(self.earliest, alert.get("date", dt.date.max))
        return self.history[-1]


@dataclass
class Ledger(AlertWriter):
    """The writer of one instrument's alerts during a scan."""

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
        """Gather the facts that decide whether an alert's raising, revision or retraction is sent.

        `row` is the stored alert. If there is none yet, `kind` gives the alert's kind.
        `replaces_sent` says that the alert replaces another whose retraction was just sent.
        """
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
            last_told=last_sent(row),
            cause=change.cause,
            muted=instrument.is_muted(change.date),
            watched=watched,
            in_force=self.now < self.calendar.close(index + 1),
            first_scan=not instrument.backfilled,
            replaces_sent=replaces_sent,
            is_recent_loss=is_loss,
        )


def last_sent(row: AlertRow | None) -> LastSent:
    """Return what was last sent about an alert: "raised", "retracted" or "nothing"."""
    if row is None or not row.announced:
        return "nothing"
    return "retracted" if row.retraction_announced else "raised"
