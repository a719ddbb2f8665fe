"""Reads portfolios for display, either as a list of summaries or as one portfolio in full."""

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
    """A portfolio's name and calendar, with its latest signal: its value, profit and risk."""

    name: str = Field(examples=["Core"])
    calendar: str = Field(examples=["XNYS"])
    signal: PortfolioSignal | None = Field(
        description="The latest signal. Check `stale` before acting."
    )
    error: str | None = Field(description="Why the portfolio could not be assessed.")

    @property
    def has_whole_risk(self) -> bool:
        """Return whether the latest signal, however old, has a value at risk for what is held.

        It has not if it leaves out much of the value, or dates from when nothing was held.
        """
        signal = self.signal
        if self.error or signal is None or signal.var_99 is None:
            return False
        return not (signal.is_sold_out or signal.leaves_much_out)


class StatedHolding(BaseModel):
    """A holding as you entered it: a number of shares, an amount of money, or both."""

    symbol: str = Field(examples=["SPY"])
    shares: float | None = Field(None, description="Negative for a short.", examples=[100])
    value: float | None = Field(None, description="The value at the close of `since`.")


class PortfolioDetail(PortfolioSummary):
    """A portfolio in full: its latest signal, risk limit, holdings and worst historical days."""

    limit: float | None = Field(description="The risk limit on var_99.", examples=[25_000])
    since: dt.date = Field(description="The close from which the latest holdings apply.")
    stated: list[StatedHolding] = Field(description="The latest holdings, as they were entered.")
    holdings: list[HoldingRisk] = Field(
        description="The holdings at the signal's close, the riskiest first."
    )
    worst_days: list[WorstDay]
    pending: bool = Field(
        description="True if the signal does not yet reflect the latest holdings or bars."
    )
    sold: list[SoldHolding] = Field([], description="The holdings sold at the signal's close.")


def list_portfolios(
    connection: sa.Connection, selection: Selection, now: dt.datetime
) -> Page[PortfolioSummary]:
    """Return one page of portfolios in order of name, each with its latest signal."""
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
    """Return a portfolio's latest value and risk, its risk limit, holdings and worst past days.

    With `as_of`, the figures and their holdings are those that were current at that moment.
    """
    terms = terms_from(connection, portfolio, dt.date.max)
    since = max(terms.holdings)
    amounts = terms.holdings[since].amounts
    symbols = sa.select(instruments.c.id, instruments.c.symbol).where(instruments.c.id.in_(amounts))
    signal = latest_signal(connection, portfolio, now, as_of=as_of)
    return PortfolioDetail(
        name=portfolio.name,
        calendar=portfolio.calendar,
        signal=signal,
        error=portfolio.error,
        limit=terms.limit_on(dt.date.max),
        since=since,
        stated=[
            StatedHolding(
                symbol=symbol,
                shares=amounts[instrument_id].shares,
                value=amounts[instrument_id].value,
            )
            for instrument_id, symbol in connection.execute(symbols.order_by(instruments.c.symbol))
        ],
        holdings=signal.holdings if signal else [],
        worst_days=worst_days(connection, signal.holdings, signal.date) if signal else [],
        pending=signal is None or _is_pending(connection, portfolio, signal.date, since),
        sold=signal.sold if signal else [],
    )


def _is_pending(
    connection: sa.Connection, portfolio: Portfolio, assessed_on: dt.date, since: dt.date
) -> bool:
    """Return whether a portfolio's latest stored figures predate a change of its holdings or bars.

    `assessed_on` is the date of those figures, and `since` is the date of the latest holdings.
    """
    if portfolio.assess_from <= assessed_on:
        return True
    # A portfolio's first holdings get a signal before their date if their bars end before it.
    # So a signal from before `since` is out of date only if there were earlier holdings.
    earlier = holding_dates.select().filter_by(portfolio_id=portfolio.id)
    is_a_change = connection.execute(earlier.where(holding_dates.c.date < since).limit(1)).first()
    return portfolio.assess_from <= since and is_a_change is not None
