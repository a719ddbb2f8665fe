"""Functions of 1.0's `app.backtest`."""

from app.backtest.accounting import Account, performance
from app.backtest.history import History


def total_returns(history: History) -> tuple[float, float] | None:
    """The strategy's and the benchmark's, under the paper's accounting. None before any exit."""
    period = history.traded_days(history.period(None, None))
    if not history.exits[period].any():
        return None
    account = Account(history.day_returns[period], history.gaps[period], "paper", 0.0)
    strategy, benchmark = account.returns(history.exits[period]), account.benchmark()
    return performance(strategy).total_return, performance(benchmark).total_return
