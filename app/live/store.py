"""Reads and writes the live figures of a market's funds and portfolios for today."""

import datetime as dt
from collections.abc import Iterable

import sqlalchemy as sa

from app.core.database import upsert
from app.live.funds import FundDay
from app.live.portfolios import PortfolioDay
from app.live.tables import live_funds, live_markets, live_portfolios
from app.live.trading_day import TradingDay
from app.markets.tables import instruments
from app.portfolios.tables import portfolios


def lock_market(connection: sa.Connection, day: TradingDay, now: dt.datetime) -> dt.datetime:
    """Lock the market's row in `live_markets` until the transaction ends, creating it if needed.

    Return when the row was first locked for `day`, which is when that day's live watching began.
    """
    market = live_markets.c
    since = sa.case(
        (market.date == day.date, market.watched_since),
        else_=sa.literal(now, market.checked_at.type),
    )
    statement = (
        upsert(connection, live_markets)
        .values(calendar=day.calendar.name, date=day.date, watched_since=now, checked_at=now)
        .on_conflict_do_update(
            index_elements=["calendar"],
            set_={"date": day.date, "watched_since": since, "checked_at": now},
        )
    )
    watched_since: dt.datetime = connection.execute(
        statement.returning(market.watched_since)
    ).scalar_one()
    return watched_since


def fund_days(connection: sa.Connection, day: TradingDay) -> dict[int, FundDay]:
    """Return the day's record of each of the market's funds, by id. A missing record is blank."""
    is_todays = (live_funds.c.instrument_id == instruments.c.id) & (live_funds.c.date == day.date)
    query = (
        sa.select(instruments.c.id, *live_funds.c[tuple(FundDay.__dataclass_fields__)])
        .outerjoin(live_funds, is_todays)
        .where(instruments.c.calendar == day.calendar.name)
    )
    return {
        key: FundDay(*columns) if columns[0] else FundDay(key, day.date)
        for key, *columns in connection.execute(query).all()
    }


def portfolio_days(connection: sa.Connection, day: TradingDay) -> dict[int, PortfolioDay]:
    """Return the day's record of each of the market's portfolios, by id, blank if missing."""
    stored = live_portfolios.c
    query = (
        sa.select(portfolios.c.id, *stored[tuple(PortfolioDay.__dataclass_fields__)])
        .outerjoin(
            live_portfolios, (stored.portfolio_id == portfolios.c.id) & (stored.date == day.date)
        )
        .where(portfolios.c.calendar == day.calendar.name)
    )
    return {
        key: PortfolioDay(*columns) if columns[0] else PortfolioDay(key, day.date, "waiting")
        for key, *columns in connection.execute(query).all()
    }


def save_days(
    connection: sa.Connection, table: sa.Table, days: Iterable[FundDay | PortfolioDay]
) -> None:
    """Insert or replace the funds' or portfolios' records in `table`."""
    if rows := [vars(day) for day in days]:
        insert = upsert(connection, table)
        values = {column.name: insert.excluded[column.name] for column in table.c}
        statement = insert.on_conflict_do_update(index_elements=table.primary_key, set_=values)
        connection.execute(statement, rows)
