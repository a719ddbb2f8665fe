"""Backtests a portfolio's risk forecasts, with the same tests as an instrument's."""

import datetime as dt
from itertools import pairwise

import numpy as np
import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.backtest.risk import Breaches, Shortfall, TrafficLight, forecast_record
from app.core.errors import InvalidInput
from app.core.paging import Selection
from app.core.text import counted
from app.portfolios.store import Portfolio, get_portfolio
from app.portfolios.tables import portfolio_signals as signals

_FORECASTS = ("var_99", "var_975", "es_975")


class PortfolioBacktest(BaseModel):
    """A record of how often a portfolio's daily loss exceeded its value at risk."""

    portfolio: str = Field(examples=["Core"])
    first_day: dt.date
    last_day: dt.date
    loss_alerts: int
    var_99: Breaches
    var_975: Breaches
    traffic_light: TrafficLight
    shortfall: Shortfall | None = Field(
        description="Actual and forecast losses, in money, on days beyond the 97.5% value at "
        "risk. Null if there was no such day."
    )
    conclusion: str


def portfolio_backtest(
    connection: sa.Connection, portfolio: Portfolio, span: Selection
) -> PortfolioBacktest | None:
    """Test each of a portfolio's forecasts against the next day's profit, within the span's dates.

    A day is left out unless its profit covers exactly one day and every holding, and each holding
    had a forecast. Return None if no day can be tested.
    """
    names = ("date", "effective_date", "profit", "profit_is_whole", "loss_alert", *_FORECASTS)
    query = sa.select(*signals.c[names]).filter_by(portfolio_id=portfolio.id, superseded_at=None)
    days = [
        (previous, day)
        for previous, day in pairwise(connection.execute(query.order_by(signals.c.date)))
        if previous.var_99 is not None
        and previous.effective_date == day.date
        and (span.first or day.date) <= day.date <= (span.last or day.date)
    ]
    tested = [
        (-day.profit, *previous[-len(_FORECASTS) :])
        for previous, day in days
        if day.profit_is_whole
    ]
    if not tested:
        return None
    record, left_out = forecast_record(*np.array(tested).T), len(days) - len(tested)
    conclusion = record.conclusion
    if left_out:
        conclusion += f" Left out: {counted(left_out, 'day')} with a return or a forecast in doubt."
    return PortfolioBacktest(
        portfolio=portfolio.name,
        first_day=days[0][1].date,
        last_day=days[-1][1].date,
        loss_alerts=sum(day.loss_alert for _, day in days),
        **record._asdict(),
        conclusion=conclusion,
    )


def required_backtest(connection: sa.Connection, name: str, span: Selection) -> PortfolioBacktest:
    """Backtest the portfolio with this name, or raise InvalidInput if no day can be tested."""
    if report := portfolio_backtest(connection, get_portfolio(connection, name), span):
        return report
    raise InvalidInput(
        "No forecast of it has been put to the test in that span. `rangewatch portfolio set NAME "
        "--since DATE` gives it a history."
    )
