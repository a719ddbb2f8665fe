"""Records, applies and undoes the edits of a portfolio's holdings and risk limit."""

import datetime as dt
from collections.abc import Sequence
from typing import Any, Literal

import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.core.errors import Conflict
from app.core.paging import Page, Selection, fetch_page
from app.markets.tables import instruments
from app.portfolios.outdating import outdate
from app.portfolios.store import Portfolio, lock_portfolio
from app.portfolios.tables import holding_dates, holdings, portfolio_limits, portfolios
from app.portfolios.tables import portfolio_changes as changes
from app.portfolios.terms import Amount, Holdings

RiskLimitEdit = float | Literal["unchanged"] | None  # an edit's risk limit; None removes the limit
_DATES = ("valued_on", "counted_on", "entered_after")


class PortfolioChange(BaseModel):
    """One edit of a portfolio's holdings or risk limit. `undone_at` is set if it was undone."""

    id: int = Field(examples=[7])
    made_at: dt.datetime | None = Field(description="Null for what release 1.2 had stored.")
    since: dt.date = Field(description="The close from which it applies.")
    description: list[str] = Field(examples=[["SPY: from 100 to 150 shares."]])
    undone_at: dt.datetime | None


def record_change(
    connection: sa.Connection,
    locked: Portfolio,
    since: dt.date,
    held: Holdings | None,
    limit: RiskLimitEdit,
    description: Sequence[str],
    now: dt.datetime,
) -> None:
    """Record an edit of a locked portfolio, and store its new holdings, risk limit or both.

    New holdings replace all holdings from `since` on, and likewise for the risk limit. If `held` is
    None, the holdings stay as they are.
    """
    row = {
        "portfolio_id": locked.id,
        "made_at": now,
        "since": since,
        "holdings": None if held is None else _as_json(held),
        "sets_limit": limit != "unchanged",
        "var_limit": None if limit == "unchanged" else limit,
        "description": list(description),
    }
    connection.execute(changes.insert(), row)
    if held is not None:
        _replace_holdings(connection, locked, since, {since: held})
    if limit != "unchanged":
        _replace_limits(connection, locked, since, {since: limit})


def undo_change(connection: sa.Connection, name: str, now: dt.datetime) -> PortfolioChange:
    """Undo a portfolio's latest edit that is not yet undone, and return that edit.

    The holdings and risk limits that the edit replaced are restored. Raise `Conflict` if the edit
    set the portfolio's first holdings, or if it would bring back a removed instrument.
    """
    portfolio = lock_portfolio(connection, name)
    has_holdings = changes.c.holdings.is_not(None).label("has_holdings")
    query = sa.select(*changes.c["id", "since", "sets_limit", "var_limit"], has_holdings)
    not_undone = query.filter_by(portfolio_id=portfolio.id, undone_at=None).order_by(changes.c.id)
    rows: Sequence[Any] = connection.execute(not_undone).all()
    earlier = rows[:-1]
    if not any(change.has_holdings for change in earlier):
        raise Conflict(
            f"Only {portfolio.name}'s first holdings are left, and they cannot be undone. Set "
            "other holdings, or delete it with `rangewatch portfolio remove`."
        )
    last = rows[-1]
    if last.has_holdings:
        restored = _not_replaced([change for change in earlier if change.has_holdings])
        holdings_by_date = _read_holdings(connection, restored, last.since)
        _replace_holdings(connection, portfolio, last.since, holdings_by_date)
    if last.sets_limit:
        restored = _not_replaced([change for change in earlier if change.sets_limit])
        limits = {change.since: change.var_limit for change in restored}
        _replace_limits(connection, portfolio, last.since, limits)
    undo = changes.update().filter_by(id=last.id).values(undone_at=now)
    shown = changes.c[tuple(PortfolioChange.model_fields)]
    return PortfolioChange(**connection.execute(undo.returning(*shown)).one()._mapping)


def list_changes(
    connection: sa.Connection, selection: Selection, *, portfolio: Portfolio
) -> Page[PortfolioChange]:
    """Return one page of a portfolio's edits, newest first, including those that were undone."""
    query = sa.select(*changes.c[tuple(PortfolioChange.model_fields)]).where(
        changes.c.portfolio_id == portfolio.id, *selection.dates(changes.c.since)
    )
    rows, cursor = fetch_page(connection, query, [changes.c.id], selection, descending=True)
    return Page[PortfolioChange].model_validate({"items": rows, "next_cursor": cursor})


def _not_replaced(in_order: Sequence[sa.Row[Any]]) -> list[sa.Row[Any]]:
    """Return the edits that still have an effect, from a list in the order they were made.

    An edit is replaced by any later edit that applies from the same date or an earlier one.
    """
    kept: list[sa.Row[Any]] = []
    for change in in_order:
        while kept and kept[-1].since >= change.since:
            kept.pop()
        kept.append(change)
    return kept


def _read_holdings(
    connection: sa.Connection, edits: Sequence[sa.Row[Any]], since: dt.date
) -> dict[dt.date, Holdings]:
    """Return, by date, the holdings that the edits set for the time from `since` on.

    Raise `Conflict` if they include an instrument that has since been removed.
    """
    first = max((edit.since for edit in edits if edit.since <= since), default=since)
    wanted = changes.c.id.in_([edit.id for edit in edits if edit.since >= first])
    rows = connection.execute(sa.select(changes.c.since, changes.c.holdings).where(wanted))
    holdings_by_date = {day: _from_json(stored) for day, stored in rows}
    watched = set(connection.execute(sa.select(instruments.c.id)).scalars())
    if any(held.amounts.keys() - watched for held in holdings_by_date.values()):
        raise Conflict(
            "The last change cannot be undone, as that would bring back a holding whose instrument "
            "has since been removed. Set the holdings that you want instead."
        )
    return holdings_by_date


def _replace_holdings(
    connection: sa.Connection,
    locked: Portfolio,
    since: dt.date,
    holdings_by_date: dict[dt.date, Holdings],
) -> None:
    """Replace a locked portfolio's holdings from `since` on with those in `holdings_by_date`."""
    date_rows, holding_rows = [], []
    for day, held in holdings_by_date.items():
        key = {"portfolio_id": locked.id, "date": day}
        date_rows.append(key | {name: getattr(held, name) for name in _DATES})
        for instrument_id, amount in held.amounts.items():
            holding_rows.append({**key, "instrument_id": instrument_id, **amount._asdict()})
    _replace_rows(connection, holding_dates, locked, since, date_rows)
    _replace_rows(connection, holdings, locked, since, holding_rows)
    if locked.kept_through and since < locked.kept_through:
        connection.execute(portfolios.update().filter_by(id=locked.id).values(kept_through=since))


def _replace_limits(
    connection: sa.Connection,
    locked: Portfolio,
    since: dt.date,
    limits: dict[dt.date, float | None],
) -> None:
    """Replace a locked portfolio's risk limits from `since` on with those in `limits`."""
    rows = [{"portfolio_id": locked.id, "date": day, "amount": limits[day]} for day in limits]
    _replace_rows(connection, portfolio_limits, locked, since, rows)


def _replace_rows(
    connection: sa.Connection,
    table: sa.Table,
    locked: Portfolio,
    since: dt.date,
    rows: Sequence[dict[str, Any]],
) -> None:
    """Replace a portfolio's rows in `table` from `since` on, and mark those days to recompute."""
    connection.execute(
        table.delete().where(table.c.portfolio_id == locked.id, table.c.date >= since)
    )
    if later := [row for row in rows if row["date"] >= since]:
        connection.execute(table.insert(), later)
    outdate(connection, [locked.id], since)


def _as_json(held: Holdings) -> dict[str, Any]:
    amounts = {
        str(instrument_id): [*amount[:-1], amount.counted_on and amount.counted_on.isoformat()]
        for instrument_id, amount in held.amounts.items()
    }
    return {"amounts": amounts} | {name: getattr(held, name).isoformat() for name in _DATES}


def _from_json(stored: dict[str, Any]) -> Holdings:
    amounts = {
        int(instrument_id): Amount(*amount) for instrument_id, amount in stored["amounts"].items()
    }
    for instrument_id, amount in amounts.items():
        if amount.counted_on:
            amounts[instrument_id] = amount._replace(
                counted_on=dt.date.fromisoformat(str(amount.counted_on))
            )
    return Holdings(amounts, *(dt.date.fromisoformat(stored[name]) for name in _DATES))
