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

# Those of the changed days, and data alerts that reach up to them or tell of a thin instrument.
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
    """Locks those that a change within the span may touch."""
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
    """Raise, revise and retract. Returns how often each was done.

    `nearby` are its `alerts_around` the changes, if the caller has read them.
    """
    if not changes:
        return Counter()
    span = changes[0].date, changes[-1].date
    if nearby is None:
        nearby = alerts_around(connection, [instrument.id], calendar, span)[instrument.id]
    ledger = Ledger(connection, instrument, calendar, now)
    data_alerts = [row for row in nearby if row.kind == "data"]
    all_clears = reconcile_data_alerts(ledger, changes, data_alerts, _widened(calendar, span))
    held: dict[dt.date, dict[str, AlertRow]] = {}
    for row in nearby:
        if row.kind != "data":
            held.setdefault(row.date, {})[row.kind] = row
    for change in changes:
        _reconcile_day(ledger, change, held.get(change.date, {}), change.date in all_clears)
    return ledger.close()


def _reconcile_day(
    ledger: Ledger, change: VerdictChange, held: dict[str, AlertRow], replaces_sent: bool
) -> None:
    wanted = alerts_for(change.verdict, ledger.instrument.symbol) if change.verdict else {}
    if warning := held.pop("warning", None):
        settle(ledger, warning, fund_outcome(change.verdict) if change.verdict else None)
        if "loss" in wanted:
            wanted["loss"] = with_mention(wanted["loss"], warning, ledger.calendar)
    for kind, row in held.items():
        if kind not in wanted and row.state != "retracted":
            case = ledger.circumstances("retracted", row, change)
            replaces_sent |= ledger.retract(row, case, change.revision)
    for kind, summary in wanted.items():
        old = held.get(kind)
        values: dict[str, Any] = {"summary": summary, "verdict_revision": change.revision}
        if kind == "split" and _jumped_down(change):
            values["also_as"] = "loss"
        if old is None or old.state == "retracted":
            case = ledger.circumstances(
                "raised", old, change, replaces_sent=replaces_sent, kind=kind
            )
            ledger.raise_alert(old, case, change.date, kind=kind, **values)
        else:
            names_the_day = change.moved and kind == "downside"
            moved = ledger.circumstances("revised", old, change) if names_the_day else None
            ledger.revise(old, moved, **values)


def _widened(calendar: Calendar, span: tuple[dt.date, dt.date]) -> tuple[dt.date, dt.date]:
    """By a trading day to either side."""
    first, last = span
    before = calendar.day(max(calendar.index_from(first) - 1, 0))
    return before, calendar.day(calendar.index_through(last) + 1)


def _jumped_down(change: VerdictChange) -> bool:
    move = change.verdict.move if change.verdict else None
    return bool(move and move.jump and move.jump < 1)
