"""Portfolios as they are shown: in a list, and one in full."""

import datetime as dt

import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.core.paging import Page, Selection, fetch_page
from app.markets.tables import instruments
from app.portfolios.model import HoldingRisk, PortfolioSignal, SoldHolding
from app.portfolios.signals import latest_signal
from app.portfolios.store import Portfolio
from app.portfolios.tables import holding_dates, portfolios
from app.portfolios.terms import terms_from
from app.portfolios.valuing.worst_days import WorstDay, worst_days


class PortfolioSummary(BaseModel):
    name: str = Field(examples=["Core"])
    calendar: str = Field(examples=["XNYS"])
    signal: PortfolioSignal | None = Field(description="The latest. Check `stale` before acting.")
    error: str | None = Field(description="Why it could not be assessed.")


class StatedHolding(BaseModel):
    symbol: str = Field(examples=["SPY"])
    shares: float | None = Field(None, description="Negative for a short.", examples=[100])
    value: float | None = Field(None, description="At the close of the holdings' date.")


class PortfolioDetail(PortfolioSummary):
    limit: float | None = Field(description="On var_99.", examples=[25_000])
    since: dt.date = Field(description="The close from which the latest holdings apply.")
    stated: list[StatedHolding] = Field(description="Those holdings, as they were given.")
    holdings: list[HoldingRisk] = Field(description="At the signal's close, the riskiest first.")
    worst_days: list[WorstDay]
    pending: bool = Field(
        description="The signal does not yet rest on the latest holdings or bars."
    )
    sold: list[SoldHolding] = Field([], description="At the signal's close.")


def list_portfolios(
    connection: sa.Connection, selection: Selection, now: dt.datetime
) -> Page[PortfolioSummary]:
    rows, cursor = fetch_page(connection, portfolios.select(), [portfolios.c.key], selection)
    items = [
        PortfolioSummary(
            **row, signal=latest_signal(connection, Portfolio(**row), now, through=selection.last)
        )
        for row in rows
    ]
    return Page[PortfolioSummary](items=items, next_cursor=cursor)


def portfolio_detail(
    connection: sa.Connection,
    portfolio: Portfolio,
    now: dt.datetime,
    as_of: dt.datetime | None = None,
) -> PortfolioDetail:
    """With `as_of`, the signal and its holdings are those of that moment."""
    terms = terms_from(connection, portfolio, dt.date.max)
    since = max(terms.holdings)
    held = terms.holdings[since].amounts
    symbols = sa.select(instruments.c.id, instruments.c.symbol).where(instruments.c.id.in_(held))
    signal = latest_signal(connection, portfolio, now, as_of=as_of)
    return PortfolioDetail(
        name=portfolio.name,
        calendar=portfolio.calendar,
        signal=signal,
        error=portfolio.error,
        limit=terms.limit_on(dt.date.max),
        since=since,
        stated=[
            StatedHolding(symbol=symbol, shares=held[key].shares, value=held[key].value)
            for key, symbol in connection.execute(symbols.order_by(instruments.c.symbol))
        ],
        holdings=signal.holdings if signal else [],
        worst_days=worst_days(connection, signal.holdings, signal.date) if signal else [],
        pending=signal is None or _is_pending(connection, portfolio, signal.date, since),
        sold=signal.sold if signal else [],
    )


def _is_pending(
    connection: sa.Connection, portfolio: Portfolio, assessed_on: dt.date, since: dt.date
) -> bool:
    if portfolio.assess_from <= assessed_on:
        return True
    # The first holdings have a signal before their date, if their bars end before it.
    earlier = holding_dates.select().filter_by(portfolio_id=portfolio.id)
    is_a_change = connection.execute(earlier.where(holding_dates.c.date < since).limit(1)).first()
    return portfolio.assess_from <= since and is_a_change is not None
