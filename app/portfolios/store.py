"""Creates, finds, locks and removes portfolios in the database."""

import datetime as dt
import re
from dataclasses import dataclass

import sqlalchemy as sa

from app.core.database import upsert
from app.core.errors import InvalidInput, NotFound
from app.markets.tables import instruments
from app.portfolios.tables import holding_dates, holdings, portfolios

_VALID_NAME = re.compile(r"\w[\w .&+()/%',-]{0,39}")
# A portfolio's name is part of its URL, where these patterns would lead to another route.
_CLASHES_WITH_ROUTES = re.compile(r"/\.{0,2}(/|$)|/(signals|backtest|history|undo)$", re.IGNORECASE)
# The alerts table has no foreign key to portfolios, so `remove_portfolio` deletes from it.
_ALERTS = sa.table("alerts", sa.column("portfolio_id"))


@dataclass(frozen=True)
class Portfolio:
    """A portfolio's row in the database: its name, its calendar, and which days are up to date.

    tables.py explains the fields. The holdings and the risk limits are in `Terms`.
    """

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
    """Return a portfolio's name with its spaces tidied. An invalid name raises `InvalidInput`."""
    if not _VALID_NAME.fullmatch(name := " ".join(text.split())):
        raise InvalidInput(
            f"{text[:60]!r} is no name for a portfolio: use up to 40 letters, digits, spaces "
            "and . , & + - _ ( ) / % '"
        )
    if _CLASHES_WITH_ROUTES.search(name):
        raise InvalidInput(f"{name!r} cannot be part of a web address. Leave out the slash.")
    return name


def find_portfolio(connection: sa.Connection, name: str) -> Portfolio | None:
    """Return the portfolio with the given name, ignoring case, or None if there is none."""
    matches = portfolios_where(connection, portfolios.c.key == portfolio_name(name).lower())
    return matches[0] if matches else None


def get_portfolio(connection: sa.Connection, name: str) -> Portfolio:
    """Return the portfolio with the given name, ignoring case, or raise `NotFound`."""
    if portfolio := find_portfolio(connection, name):
        return portfolio
    raise NotFound(f"There is no portfolio {name!r}. `rangewatch portfolio set` makes one.")


def lock_portfolio(connection: sa.Connection, name: str) -> Portfolio:
    """Lock the named portfolio until the transaction ends, and return its current row."""
    portfolio = get_portfolio(connection, name)
    for locked in portfolios_where(connection, portfolios.c.id == portfolio.id, lock=True):
        return locked
    raise NotFound(f"{portfolio.name} was removed meanwhile.")


def portfolios_where(
    connection: sa.Connection, *conditions: sa.ColumnElement[bool], lock: bool = False
) -> list[Portfolio]:
    """Return the portfolios that meet the SQL conditions, in order of name, and lock them if asked.

    All writers lock portfolios in this same order, so that they cannot deadlock.
    """
    query = portfolios.select().where(*conditions).order_by(portfolios.c.key)
    rows = connection.execute(query.with_for_update(key_share=True) if lock else query)
    return [Portfolio(**row._mapping) for row in rows]


def ensure_portfolio(
    connection: sa.Connection, name: str, calendar: str, now: dt.datetime
) -> Portfolio:
    """Lock and return the named portfolio, after creating it if it does not exist."""
    name = portfolio_name(name)
    row = {"key": name.lower(), "name": name, "calendar": calendar, "created_at": now}
    new = upsert(connection, portfolios).values(**row, assess_from=dt.date.max, version=0)
    connection.execute(new.on_conflict_do_nothing())
    return portfolios_where(connection, portfolios.c.key == name.lower(), lock=True)[0]


def holdings_date_on(day: dt.date) -> sa.ScalarSelect[dt.date]:
    """Return a SQL subquery for the start date of the holdings that a portfolio had on `day`."""
    return (
        sa.select(sa.func.max(holding_dates.c.date))
        .where(holding_dates.c.portfolio_id == portfolios.c.id, holding_dates.c.date <= day)
        .correlate(portfolios)
        .scalar_subquery()
    )


def holds_something(day: dt.date) -> sa.Exists:
    """Return a SQL condition that is true if a portfolio held anything at the close of `day`."""
    of_this_portfolio = holdings.c.portfolio_id == portfolios.c.id
    return sa.exists().where(of_this_portfolio, holdings.c.date == holdings_date_on(day))


def instrument_ids_held_on(connection: sa.Connection, day: dt.date) -> set[int]:
    """Return the ids of the instruments that some portfolio held at the close of `day`."""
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
