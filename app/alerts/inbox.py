"""Alerts as people work through them: one entry for an instrument and day."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Sequence

import sqlalchemy as sa
from pydantic import BaseModel

from app.alerts.listing import Alert, alerts_where
from app.alerts.tables import alerts
from app.core.paging import Page, Selection, fetch_page

KINDS_BY_WEIGHT = (
    "loss",
    "limit",
    "downside",
    "abnormal",
    "short_event",
    "split",
    "warning",
    "data",
)
Conditions = Sequence[sa.ColumnElement[bool]]
# Above 0 an instrument, below it a portfolio, and 0 a vendor.
_SUBJECT = sa.func.coalesce(alerts.c.instrument_id, -alerts.c.portfolio_id, sa.literal_column("0"))
_WEIGHT = sa.case({kind: -place for place, kind in enumerate(KINDS_BY_WEIGHT)}, value=alerts.c.kind)


class Entry(BaseModel):
    symbol: str
    date: dt.date
    alerts: list[Alert]  # the weightiest first


def list_entries(
    connection: sa.Connection, conditions: Conditions, selection: Selection
) -> Page[Entry]:
    """Newest first, then weightiest. Of the selection, only the limit and the cursor are used."""
    days = (
        sa.select(alerts.c.date, _SUBJECT.label("subject"), sa.func.max(_WEIGHT).label("weight"))
        .where(*conditions)
        .group_by(alerts.c.date, _SUBJECT)
        .subquery()
    )
    keys = [days.c.date, days.c.weight, days.c.subject]
    rows, cursor = fetch_page(connection, sa.select(days), keys, selection, descending=True)
    subjects = defaultdict(list)
    for row in rows:
        subjects[row["date"]].append(row["subject"])
    theirs = (sa.and_(alerts.c.date == day, _SUBJECT.in_(ids)) for day, ids in subjects.items())
    found = alerts_where(connection, [*conditions, sa.or_(sa.false(), *theirs)])
    return Page[Entry](items=as_entries(found), next_cursor=cursor)


def as_entries(found: Iterable[Alert]) -> list[Entry]:
    groups = defaultdict(list)
    for alert in sorted(found, key=_order):
        groups[alert.symbol, alert.date].append(alert)
    return [Entry(symbol=symbol, date=day, alerts=own) for (symbol, day), own in groups.items()]


def count_entries(connection: sa.Connection, conditions: Conditions) -> int:
    days = sa.select(alerts.c.date, _SUBJECT).distinct().where(*conditions)
    return connection.execute(sa.select(sa.func.count()).select_from(days.subquery())).scalar_one()


def newest_alert_id(connection: sa.Connection) -> int:
    return connection.execute(sa.select(sa.func.max(alerts.c.id))).scalar() or 0


def _order(alert: Alert) -> tuple[int, bool, int, str]:
    weight = KINDS_BY_WEIGHT.index(alert.kind)
    return -alert.date.toordinal(), alert.state == "retracted", weight, alert.symbol
