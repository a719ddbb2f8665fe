"""Lists alerts as the inbox shows them: one entry for each instrument or portfolio and day."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Sequence

import sqlalchemy as sa
from pydantic import BaseModel

from app.alerts.listing import Alert, alerts_where
from app.alerts.tables import alerts
from app.core.paging import Page, Selection, fetch_page

# The kinds of alert, the most serious first.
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
# What an alert is about: an instrument's id, a portfolio's id negated, or 0 for a vendor.
_SUBJECT = sa.func.coalesce(alerts.c.instrument_id, -alerts.c.portfolio_id, sa.literal_column("0"))
_WEIGHT = sa.case({kind: -place for place, kind in enumerate(KINDS_BY_WEIGHT)}, value=alerts.c.kind)


class Entry(BaseModel):
    """The alerts of one instrument, portfolio or vendor on one day."""

    symbol: str
    date: dt.date
    alerts: list[Alert]  # the most serious kind first


def list_entries(
    connection: sa.Connection, conditions: Conditions, selection: Selection
) -> Page[Entry]:
    """Return a page of inbox entries for the alerts that meet the conditions.

    The newest day comes first, and within a day the most serious kind. Of `selection`, only the
    page size and the cursor are used.
    """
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
    on_this_page = (
        sa.and_(alerts.c.date == day, _SUBJECT.in_(ids)) for day, ids in subjects.items()
    )
    page_alerts = alerts_where(connection, [*conditions, sa.or_(sa.false(), *on_this_page)])
    return Page[Entry](items=as_entries(page_alerts), next_cursor=cursor)


def as_entries(found: Iterable[Alert]) -> list[Entry]:
    """Group alerts into one entry for each symbol and day, the newest day first."""
    groups = defaultdict(list)
    for alert in sorted(found, key=_order):
        groups[alert.symbol, alert.date].append(alert)
    return [Entry(symbol=symbol, date=day, alerts=group) for (symbol, day), group in groups.items()]


def count_entries(connection: sa.Connection, conditions: Conditions) -> int:
    """Count the inbox entries, one for each symbol and day, of the alerts that meet conditions."""
    days = sa.select(alerts.c.date, _SUBJECT).distinct().where(*conditions)
    return connection.execute(sa.select(sa.func.count()).select_from(days.subquery())).scalar_one()


def newest_alert_id(connection: sa.Connection) -> int:
    """Return the highest id of any alert, or 0 if there are no alerts."""
    return connection.execute(sa.select(sa.func.max(alerts.c.id))).scalar() or 0


def _order(alert: Alert) -> tuple[int, bool, int, str]:
    """Return an alert's sort key: newest first, then unretracted first, then most serious first."""
    weight = KINDS_BY_WEIGHT.index(alert.kind)
    return -alert.date.toordinal(), alert.state == "retracted", weight, alert.symbol
