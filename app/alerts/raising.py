"""Keeps alerts in step with verdicts, in the transaction that stores the verdicts."""

import datetime as dt
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import sqlalchemy as sa

from app.alerts.data_alerts import reconcile_data_alerts
from app.alerts.ledger import AlertRow, Ledger
from app.alerts.tables import alerts
from app.alerts.verdict_alerts import alerts_for
from app.alerts.warnings import fund_outcome, settle, with_mention
from app.core.batches import OWNERS, rows_by_owner
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument
from app.scans.store import VerdictChange

# The alerts that overlap a span of days, and any alert that calls the instrument thinly traded.
_AROUND = (
    alerts.select()
    .where(
        alerts.c.instrument_id.in_(OWNERS),
        sa.or_(
            sa.and_(
                sa.func.coalesce(alerts.c.last_day, alerts.c.date) >= sa.bindparam("first"),
                alerts.c.date <= sa.bindparam("last"),
            ),
            alerts.c.problem == "thin",
        ),
    )
    .order_by(alerts.c.id)
    .with_for_update()
)


def alerts_around(
    connection: sa.Connection, ids: Iterable[int], calendar: Calendar, span: tuple[dt.date, dt.date]
) -> dict[int, list[AlertRow]]:
    """Lock and return the alerts that new verdicts within `span` may affect, by instrument id."""
    first, last = _widened(calendar, span)
    return rows_by_owner(connection, _AROUND, ids, first=first, last=last)


def reconcile_alerts(
    connection: sa.Connection,
    instrument: Instrument,
    calendar: Calendar,
    changes: list[VerdictChange],
    now: dt.datetime,
    nearby: Sequence[AlertRow] | None = None,
) -> Counter[str]:
    """Raise, revise and retract an instrument's alerts to match its changed verdicts.

    `nearby` is the instrument's result of `alerts_around`, if the caller has already read it.
    Return how often each action was taken, as in `{"alerts_raised": 2}`.
    """
    if not changes:
        return Counter()
    span = changes[0].date, changes[-1].date
    if nearby is None:
        nearby = alerts_around(connection, [instrument.id], calendar, span)[instrument.id]
    ledger = Ledger(connection, instrument, calendar, now)
    data_alerts = [row for row in nearby if row.kind == "data"]
    retractions_sent = reconcile_data_alerts(ledger, changes, data_alerts, _widened(calendar, span))
    stored: dict[dt.date, dict[str, AlertRow]] = {}
    for row in nearby:
        if row.kind != "data":
            stored.setdefault(row.date, {})[row.kind] = row
    for change in changes:
        _reconcile_day(ledger, change, stored.get(change.date, {}), change.date in retractions_sent)
    return ledger.close()


def _reconcile_day(
    ledger: Ledger, change: VerdictChange, stored: dict[str, AlertRow], replaces_sent: bool
) -> None:
    """Make one day's alerts, other than `data` alerts, match the day's new verdict.

    `stored` has the day's alerts by kind. `replaces_sent` says that the retraction of the day's
    data alert was just sent. Any new alert is then sent too, so that readers do not think all is
    well.
    """
    wanted = alerts_for(change.verdict, ledger.instrument.symbol) if change.verdict else {}
    if warning := stored.pop("warning", None):
        settle(ledger, warning, fund_outcome(change.verdict) if change.verdict else None)
        if "loss" in wanted:
            wanted["loss"] = with_mention(wanted["loss"], warning, ledger.calendar)
    for kind, row in stored.items():
        if kind not in wanted and row.state != "retracted":
            circumstances = ledger.circumstances("retracted", row, change)
            replaces_sent |= ledger.retract(row, circumstances, change.revision)
    for kind, summary in wanted.items():
        old = stored.get(kind)
        values: dict[str, Any] = {"summary": summary, "verdict_revision": change.revision}
        if kind == "split" and _jumped_down(change):
            values["also_as"] = "loss"
        if old is None or old.state == "retracted":
            circumstances = ledger.circumstances(
                "raised", old, change, replaces_sent=replaces_sent, kind=kind
            )
            ledger.raise_alert(old, circumstances, change.date, kind=kind, **values)
        else:
            # A downside alert names the day to stay out for, so a change of that day is news.
            names_another_day = change.moved and kind == "downside"
            date_change = (
                ledger.circumstances("revised", old, change) if names_another_day else None
            )
            ledger.revise(old, date_change, **values)


def _widened(calendar: Calendar, span: tuple[dt.date, dt.date]) -> tuple[dt.date, dt.date]:
    """Return a span of dates with one more trading day at each end."""
    first, last = span
    before = calendar.day(max(calendar.index_from(first) - 1, 0))
    return before, calendar.day(calendar.index_through(last) + 1)


def _jumped_down(change: VerdictChange) -> bool:
    """Return whether the day opened with an unexplained jump down from the last close."""
    move = change.verdict.move if change.verdict else None
    return bool(move and move.jump and move.jump < 1)
