"""Backtests a stored instrument: its risk forecast, its warnings, and exiting after alerts."""

import datetime as dt

import sqlalchemy as sa

from app.backtest.accounting import Accounting
from app.backtest.history import stored_history
from app.backtest.report import Backtest, backtest
from app.backtest.warnings import warning_evidence
from app.context import Context
from app.markets.instruments import Instrument


def stored_backtest(
    connection: sa.Connection,
    context: Context,
    fund: Instrument,
    accounting: Accounting,
    cost_bps: float,
    first: dt.date | None = None,
    last: dt.date | None = None,
) -> Backtest:
    """Backtest a fund's risk forecast, warnings and exit rule on its stored verdicts and bars.

    The exit rule is out of the market on the day after each downside alert. `accounting` is "paper"
    for open-to-close returns only, or "holder" to count overnight moves too.
    """
    history = stored_history(connection, fund)
    report = backtest(
        fund.symbol, history, accounting=accounting, cost_bps=cost_bps, first=first, last=last
    )
    report.warnings = warning_evidence(connection, context, fund, first, last)
    return report
