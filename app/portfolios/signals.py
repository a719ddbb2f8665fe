"""Stores and reads portfolios' signals: their value, profit and risk at each close.

A signal that changes is stored as a new revision, so what was known at a past time can be read.
"""

import datetime as dt
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from app.core.paging import Page, Selection, fetch_page
from app.portfolios.model import MUCH_OF_THE_VALUE, PortfolioSignal, SignalWithHoldings
from app.portfolios.store import Portfolio
from app.portfolios.tables import portfolio_signals as signals
from app.portfolios.tables import portfolios
from app.portfolios.valuing.days import AssessedDay
from app.scans.store import Cause
from app.scans.tables import in_force

_STORED = [name for name in PortfolioSignal.model_fields if name in signals.c]
_SIGNALS = sa.select(
    portfolios.c.name.label("portfolio"), signals.c.portfolio_id, *signals.c[tuple(_STORED)]
).join_from(signals, portfolios)
_COMPARED = ("id", "date", "revision", "created_at", "superseded_at", "fingerprint")
_REVISIONS = (
    sa.select(*signals.c[(*_COMPARED, "holdings_digest", "profit", "var_99", "var_limit")])
    .add_columns(signals.c.profit_is_whole)
    .where(
        signals.c.portfolio_id == sa.bindparam("portfolio"),
        signals.c.date.between(sa.bindparam("first"), sa.bindparam("last")),
    )
    .order_by(signals.c.date, signals.c.revision)
)


class SignalChange(NamedTuple):
    """The outcome of storing a portfolio's figures for a day: the revision, and why it changed."""

    revision: int
    cause: Cause  # "settings": the holdings or risk limit changed; "own": the day's profit did
    first_assessed_at: dt.datetime
    is_new: bool = True  # false if the day's signal is unchanged
    replaced: sa.Row[Any] | None = None  # the day's last revision before this one


def store_signals(
    connection: sa.Connection,
    locked: Portfolio,
    span: tuple[dt.date, dt.date],
    assessed: Sequence[AssessedDay],
    now: dt.datetime,
) -> dict[dt.date, SignalChange]:
    """Store a portfolio's figures for the `assessed` days, and return each day's outcome by date.

    A day gets a new revision only if its figures changed. A stored day that is within `span` (first
    and last date) but not among `assessed` is marked as superseded, with no replacement. `locked`
    is the portfolio, whose row the caller has locked.
    """
    bounds = {"portfolio": locked.id, "first": span[0], "last": span[1]}
    rows = connection.execute(_REVISIONS, bounds).all()
    latest = {row.date: row for row in rows}
    first_at = {row.date: row.created_at for row in reversed(rows)}
    outdated = {day: row for day, row in latest.items() if row.superseded_at is None}
    changes = {
        day: SignalChange(row.revision, "own", first_at[day]) for day, row in outdated.items()
    }
    added = []
    for day, columns, *_ in assessed:
        old = latest.get(day)
        if day in outdated and outdated[day].fingerprint == columns["fingerprint"]:
            changes[day] = SignalChange(outdated.pop(day).revision, "other", first_at[day], False)
            continue
        revision = old.revision + 1 if old else 1
        changes[day] = SignalChange(
            revision, _cause(old, columns), first_at.get(day, now), True, old
        )
        added.append(columns | {"portfolio_id": locked.id, "revision": revision, "created_at": now})
    if outdated:
        ids = [row.id for row in outdated.values()]
        connection.execute(signals.update().where(signals.c.id.in_(ids)).values(superseded_at=now))
    if added:
        connection.execute(signals.insert(), added)
    return changes


def list_portfolio_signals(
    connection: sa.Connection,
    selection: Selection,
    now: dt.datetime,
    *,
    portfolio: Portfolio | None = None,
    as_of: dt.datetime | None = None,
    oldest_first: bool = False,
) -> Page[PortfolioSignal]:
    """Return one page of daily value, profit and risk records, of one portfolio or of all.

    They are newest first by default. With `as_of`, they are as they stood at that moment.
    """
    query = _SIGNALS.where(in_force(signals, as_of), *selection.dates(signals.c.date))
    if portfolio:
        query = query.where(signals.c.portfolio_id == portfolio.id)
    keys = [signals.c.date, signals.c.portfolio_id]
    rows, cursor = fetch_page(connection, query, keys, selection, descending=not oldest_first)
    items = [as_signal(row, as_of or now) for row in rows]
    return Page[PortfolioSignal](items=items, next_cursor=cursor)


def signals_on(
    connection: sa.Connection, ids: Collection[int], day: dt.date
) -> dict[int, dict[str, Any]]:
    """Return the given portfolios' value, profit and risk on one day, as rows by portfolio id.

    Only current revisions are read. `as_signal` turns such a row into a `PortfolioSignal`.
    """
    query = _SIGNALS.where(
        in_force(signals), signals.c.portfolio_id.in_(ids), signals.c.date == day
    )
    return {row.portfolio_id: row._asdict() for row in connection.execute(query)}


def as_signal(row: dict[str, Any], now: dt.datetime) -> PortfolioSignal:
    """Turn a database row into a `PortfolioSignal`, which is stale if it has expired by `now`."""
    return PortfolioSignal(**row, stale=now >= row["expires_at"])


def latest_signal(
    connection: sa.Connection,
    portfolio: Portfolio,
    now: dt.datetime,
    *,
    through: dt.date | None = None,
    as_of: dt.datetime | None = None,
) -> SignalWithHoldings | None:
    """Return a portfolio's latest value, profit, risk and holdings, or None if it has none.

    `through` is the last date to consider. With `as_of`, they are as they stood at that moment.
    """
    query = _SIGNALS.add_columns(signals.c.holdings, signals.c.sold).where(
        in_force(signals, as_of),
        signals.c.portfolio_id == portfolio.id,
        signals.c.date <= (through or dt.date.max),
    )
    row = connection.execute(query.order_by(signals.c.date.desc()).limit(1)).first()
    if row is None:
        return None
    signal = as_signal(row._asdict(), as_of or now)
    return SignalWithHoldings(**dict(signal), holdings=row.holdings, sold=row.sold or [])


def standing_before(
    connection: sa.Connection, portfolio: Portfolio, day: dt.date
) -> dict[str, float | None]:
    """Return which of two problems a portfolio had on its last stored day before `day`.

    The key "limit" is present, with the risk limit as its value, if the 99% value at risk was over
    it. The key "data" is present, with None, if the risk forecast left out a tenth of the value or
    more, or an unknown part.
    """
    query = sa.select(*signals.c["var_99", "var_limit", "uncovered_share"]).where(
        in_force(signals), signals.c.portfolio_id == portfolio.id, signals.c.date < day
    )
    conditions: dict[str, float | None] = {}
    if last := connection.execute(query.order_by(signals.c.date.desc()).limit(1)).first():
        if last.var_limit is not None and (last.var_99 or 0) > last.var_limit:
            conditions["limit"] = last.var_limit
        if last.uncovered_share is None or last.uncovered_share >= MUCH_OF_THE_VALUE:
            conditions["data"] = None
    return conditions


def _cause(old: sa.Row[Any] | None, columns: dict[str, Any]) -> Cause:
    """Return why a portfolio's new figures for a day, `columns`, differ from the `old` stored row.

    If the holdings or the risk limit were edited, the cause is "settings", or "other" if late bars
    also completed the day's profit. Without an edit, it is "own" if the day is new or its profit
    changed, and "other" if not.
    """
    if old is None:
        return "own"
    if old.holdings_digest != columns["holdings_digest"]:
        late_bars_came_too = columns["profit_is_whole"] and not old.profit_is_whole
        return "other" if late_bars_came_too else "settings"
    return "other" if old.profit == columns["profit"] else "own"
