"""Keeps alerts in step with verdicts, in the transaction that stores the verdicts."""

import datetime as dt
from collections import Counter

import sqlalchemy as sa

from app.alerts.data_alerts import reconcile_data_alerts
from app.alerts.ledger import AlertRow, Ledger
from app.alerts.tables import alerts
from app.alerts.wording import alerts_for
from app.core.read_ahead import OWNERS, rows_of
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument
from app.scans.store import Change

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
    before = calendar.day(max(calendar.index_from(changes[0].date) - 1, 0))
    after = calendar.day(calendar.index_through(changes[-1].date) + 1)
    rows = rows_of(connection, _AROUND, instrument.id, first=before, last=after)
    ledger = Ledger(connection, instrument, calendar, now)
    data_alerts = [row for row in rows if row.kind == "data"]
    all_clears = reconcile_data_alerts(ledger, changes, data_alerts, (before, after))
    held: dict[dt.date, dict[str, AlertRow]] = {}
    for row in rows:
        if row.kind != "data":
            held.setdefault(row.date, {})[row.kind] = row
    for change in changes:
        _reconcile_day(ledger, change, held.get(change.date, {}), change.date in all_clears)
    return ledger.close()


def _reconcile_day(
    ledger: Ledger, change: Change, held: dict[str, AlertRow], replaces_sent: bool
) -> None:
    wanted = alerts_for(change.verdict, ledger.instrument.symbol) if change.verdict else {}
    for kind, row in held.items():
        if kind not in wanted and row.state != "retracted":
            case = ledger.circumstances("retracted", row, change)
            replaces_sent |= ledger.retract(row, case, change.revision)
    for kind, summary in wanted.items():
        old, values = held.get(kind), {"summary": summary, "verdict_revision": change.revision}
        if old is None or old.state == "retracted":
            case = ledger.circumstances("raised", old, change, replaces_sent=replaces_sent)
            ledger.raise_alert(old, case, change.date, kind=kind, **values)
        else:
            names_the_day = change.moved and kind == "downside"
            moved = ledger.circumstances("revised", old, change) if names_the_day else None
            ledger.revise(old, moved, **values)
