"""Reads alerts, as they are now or as they were at an earlier time."""

import datetime as dt
from collections.abc import Sequence
from typing import Any, Literal

import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.alerts.tables import alert_history, alerts
from app.core.errors import NotFound
from app.core.paging import Page, Selection, fetch_page
from app.core.settings import AlertKind
from app.core.targets import PORTFOLIO_PREFIX
from app.markets.instruments import of_symbol
from app.markets.tables import instruments
from app.portfolios.store import get_portfolio
from app.portfolios.tables import portfolio_signals, portfolios

AlertState = Literal["open", "acknowledged", "resolved", "retracted"]
IN_INBOX = (alerts.c.state == "open", alerts.c.historical == sa.false())

_OF_A_SIMULATED_PORTFOLIO = (
    sa.select(portfolio_signals.c.simulated)
    .filter_by(
        portfolio_id=alerts.c.portfolio_id, date=alerts.c.date, revision=alerts.c.verdict_revision
    )
    .correlate(alerts)
    .scalar_subquery()
)


class Alert(BaseModel):
    """Something about an instrument, a portfolio or a vendor that a person should look at."""

    id: int = Field(examples=[42])
    symbol: str = Field(
        description="The instrument's symbol, or the vendor in lower case, or portfolio:NAME.",
        examples=["SPY"],
    )
    date: dt.date = Field(examples=["2025-04-08"])
    kind: AlertKind
    state: AlertState
    summary: str = Field(examples=["Down 4.85% from the open. An abnormal day, the most ..."])
    verdict_revision: int = Field(examples=[1])
    episode_start: dt.date = Field(description="Shared by an instrument's consecutive alert days.")
    muted: bool = Field(description="Raised while the instrument was muted.")
    simulated: bool
    created_at: dt.datetime
    updated_at: dt.datetime
    historical: bool = Field(False, description="From imported or backfilled history.")
    vendor: str | None = Field(None, description="Set if the alert is about a vendor's outage.")
    portfolio: str | None = Field(None, description="Set if the alert is about a portfolio.")


class HistoryEntry(BaseModel):
    """One action on an alert, with the alert's state and summary after that action."""

    at: dt.datetime
    action: str = Field(examples=["raised", "revised", "retracted", "acknowledged", "commented"])
    state: AlertState
    summary: str
    verdict_revision: int
    comment: str | None
    actor: str | None = Field(description="The API key's name.")


class AlertDetail(Alert):
    """An alert with the history of everything that was done to it."""

    history: list[HistoryEntry] = Field(description="Oldest first.")


def _select(changing: sa.Table, updated_at: sa.ColumnElement[dt.datetime]) -> sa.Select[Any]:
    """Build the query for `Alert`s, with the fields that change over time taken from `changing`.

    That table is `alerts` for the present, and `alert_history` for an earlier time.
    """
    return sa.select(
        *(alerts.c[name] for name in ("id", "date", "kind", "muted", "created_at")),
        *(alerts.c[name] for name in ("historical", "vendor")),
        *(changing.c[name] for name in ("state", "summary", "verdict_revision", "episode_start")),
        updated_at.label("updated_at"),
        portfolios.c.name.label("portfolio"),
        sa.func.coalesce(
            instruments.c.symbol, alerts.c.vendor, PORTFOLIO_PREFIX + portfolios.c.name
        ).label("symbol"),
        sa.func.coalesce(
            instruments.c.provider == "simulated", _OF_A_SIMULATED_PORTFOLIO, False
        ).label("simulated"),
    ).select_from(
        alerts.outerjoin(instruments).outerjoin(
            portfolios, portfolios.c.id == alerts.c.portfolio_id
        )
    )


_CURRENT = _select(alerts, alerts.c.updated_at)


def matching(
    connection: sa.Connection,
    selection: Selection,
    *,
    kind: str | None = None,
    state: str | None = None,
    historical: bool | None = None,
) -> list[sa.ColumnElement[bool]]:
    """Return the SQL conditions for the alerts that match the selection and the given filters."""
    wanted = {"kind": kind, "state": state, "historical": historical}
    return [
        *_of_subject(connection, selection),
        *selection.dates(alerts.c.date),
        *(alerts.c[name] == value for name, value in wanted.items() if value not in (None, "")),
    ]


def alerts_where(
    connection: sa.Connection, conditions: Sequence[sa.ColumnElement[bool]]
) -> list[Alert]:
    """Return all alerts that meet the SQL conditions, in no particular order."""
    return [Alert(**row._mapping) for row in connection.execute(_CURRENT.where(*conditions))]


def list_alerts(
    connection: sa.Connection,
    selection: Selection,
    *,
    kind: str | None = None,
    state: str | None = None,
    as_of: dt.datetime | None = None,
    oldest_first: bool = False,
    historical: bool | None = None,
) -> Page[Alert]:
    """Return a page of alerts, by default the newest first.

    With `as_of`, return the alerts as they were at that time.
    """
    query = _CURRENT if as_of is None else _as_of(as_of)
    query = query.where(*matching(connection, selection, kind=kind, historical=historical))
    if state:
        query = query.where(query.selected_columns.state == state)
    keys = [alerts.c.date, alerts.c.id]
    rows, cursor = fetch_page(connection, query, keys, selection, descending=not oldest_first)
    return Page[Alert].model_validate({"items": rows, "next_cursor": cursor})


def get_alert(connection: sa.Connection, alert_id: int) -> Alert:
    """Return the alert with this id, or raise `NotFound`."""
    row = connection.execute(_CURRENT.where(alerts.c.id == alert_id)).first()
    if row is None:
        raise NotFound(f"There is no alert {alert_id}.")
    return Alert(**row._mapping)


def alert_detail(connection: sa.Connection, alert_id: int) -> AlertDetail:
    """Return the alert with this id and its history, or raise `NotFound`."""
    alert = get_alert(connection, alert_id)
    query = alert_history.select().where(alert_history.c.alert_id == alert_id)
    rows = connection.execute(query.order_by(alert_history.c.id))
    return AlertDetail(**dict(alert), history=[HistoryEntry(**row._mapping) for row in rows])


def count_open(connection: sa.Connection) -> dict[str, int]:
    """Count the open alerts by kind.

    Historical alerts, which were found in imported or backfilled history, are left out.
    """
    query = sa.select(alerts.c.kind, sa.func.count()).where(*IN_INBOX)
    return {kind: count for kind, count in connection.execute(query.group_by(alerts.c.kind)).all()}  # noqa: C416


def _of_subject(connection: sa.Connection, selection: Selection) -> list[sa.ColumnElement[bool]]:
    """Return the SQL conditions for the selected symbol, tag or `portfolio:NAME`."""
    symbol = selection.symbol or ""
    if symbol.lower().startswith(PORTFOLIO_PREFIX):
        portfolio = get_portfolio(connection, symbol.partition(":")[2])
        return [alerts.c.portfolio_id == portfolio.id]
    return of_symbol(connection, selection, alerts.c.instrument_id)


def _as_of(moment: dt.datetime) -> sa.Select[Any]:
    """Build the query for alerts as they were at a moment, from their history entries."""
    earlier = alert_history.alias("earlier")
    last_entry = (
        sa.select(sa.func.max(earlier.c.id))
        .where(earlier.c.alert_id == alerts.c.id, earlier.c.at <= moment)
        .correlate(alerts)
        .scalar_subquery()
    )
    query = _select(alert_history, alert_history.c.at)
    return query.join(alert_history, alert_history.c.id == last_entry)
