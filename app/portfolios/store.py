"""Making, finding, locking and removing portfolios."""

import datetime as dt
import re
from dataclasses import dataclass

import sqlalchemy as sa

from app.core.database import upsert
from app.core.errors import InvalidInput, NotFound
from app.markets.tables import instruments
from app.portfolios.tables import holding_dates, holdings, portfolios

_VALID_NAME = re.compile(r"\w[\w .&+()/%',-]{0,39}")
# A name is part of an address, in which these would lead somewhere else.
_MISLEADS = re.compile(r"/\.{0,2}(/|$)|/(signals|backtest|history|undo)$", re.IGNORECASE)
# Its rows are deleted here in place of a foreign key, which that table lacks.
_ALERTS = sa.table("alerts", sa.column("portfolio_id"))


@dataclass(frozen=True)
class Portfolio:
    id: int
    key: str
    name: str
    calendar: str
    created_at: dt.datetime
    assess_from: dt.date
    version: int
    last_day: dt.date | None
    kept_through: dt.date | None
    error: str | None
    unit: str | None
    ahead_through: dt.date | None
    ahead_version: int | None


def portfolio_name(text: str) -> str:
    if not _VALID_NAME.fullmatch(name := " ".join(text.split())):
        raise InvalidInput(
            f"{text[:60]!r} is no name for a portfolio: use up to 40 letters, digits, spaces "
            "and . , & + - _ ( ) / % '"
        )
    if _MISLEADS.search(name):
        raise InvalidInput(f"{name!r} cannot be part of a web address. Leave out the slash.")
    return name


def find_portfolio(connection: sa.Connection, name: str) -> Portfolio | None:
    found = portfolios_where(connection, portfolios.c.key == portfolio_name(name).lower())
    return found[0] if found else None


def get_portfolio(connection: sa.Connection, name: str) -> Portfolio:
    if portfolio := find_portfolio(connection, name):
        return portfolio
    raise NotFound(f"There is no portfolio {name!r}. `rangewatch portfolio set` makes one.")


def lock_portfolio(connection: sa.Connection, name: str) -> Portfolio:
    """Return a portfolio's present state, and keep other writers out until the transaction ends."""
    portfolio = get_portfolio(connection, name)
    for locked in portfolios_where(connection, portfolios.c.id == portfolio.id, lock=True):
        return locked
    raise NotFound(f"{portfolio.name} was removed meanwhile.")


def portfolios_where(
    connection: sa.Connection, *conditions: sa.ColumnElement[bool], lock: bool = False
) -> list[Portfolio]:
    """By name, which is also the one order in which writers lock them."""
    query = portfolios.select().where(*conditions).order_by(portfolios.c.key)
    rows = connection.execute(query.with_for_update(key_share=True) if lock else query)
    return [Portfolio(**row._mapping) for row in rows]


def ensure_portfolio(
    connection: sa.Connection, name: str, calendar: str, now: dt.datetime
) -> Portfolio:
    """Made if need be, and locked."""
    name = portfolio_name(name)
    row = {"key": name.lower(), "name": name, "calendar": calendar, "created_at": now}
    new = upsert(connection, portfolios).values(**row, assess_from=dt.date.max, version=0)
    connection.execute(new.on_conflict_do_nothing())
    return portfolios_where(connection, portfolios.c.key == name.lower(), lock=True)[0]


def holdings_date_on(day: dt.date) -> sa.ScalarSelect[dt.date]:
    """Select the date of the holdings that a portfolio had at that day's close."""
    return (
        sa.select(sa.func.max(holding_dates.c.date))
        .where(holding_dates.c.portfolio_id == portfolios.c.id, holding_dates.c.date <= day)
        .correlate(portfolios)
        .scalar_subquery()
    )


def holds_something(day: dt.date) -> sa.Exists:
    """Select the portfolios that had holdings at that day's close."""
    own = holdings.c.portfolio_id == portfolios.c.id
    return sa.exists().where(own, holdings.c.date == holdings_date_on(day))


def instrument_ids_held_on(connection: sa.Connection, day: dt.date) -> set[int]:
    """Return the ids of the instruments that some portfolio held at that day's close."""
    dates = sa.select(portfolios.c.id, holdings_date_on(day).label("date")).subquery()
    in_force = (holdings.c.portfolio_id == dates.c.id) & (holdings.c.date == dates.c.date)
    query = sa.select(holdings.c.instrument_id).join(dates, in_force).distinct()
    return set(connection.execute(query).scalars())


def held_instrument_ids(connection: sa.Connection) -> set[int]:
    """Return the ids of the instruments that some portfolio holds, or once held."""
    is_held = sa.exists().where(holdings.c.instrument_id == instruments.c.id)
    return set(connection.execute(sa.select(instruments.c.id).where(is_held)).scalars())


def remove_portfolio(connection: sa.Connection, name: str) -> None:
    """Delete a portfolio with its history, signals and alerts. Its instruments stay watched."""
    portfolio = get_portfolio(connection, name)
    connection.execute(portfolios.delete().filter_by(id=portfolio.id))
    connection.execute(_ALERTS.delete().where(_ALERTS.c.portfolio_id == portfolio.id))
