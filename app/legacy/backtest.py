"""Keeps a function of release 1.0's `app.backtest` working for programs that still call it."""

from app.backtest.accounting import Account, performance
from app.backtest.history import History


def total_returns(history: History) -> tuple[float, float] | None:
    """Return the total returns of selling on alerts and of staying invested, in that order.

    As in the ILTFS-FDR paper, both count only the moves from open to close, and no trading costs.
    The result is None if the strategy never sold.
    """
    period = history.traded_days(history.period(None, None))
    if not history.exits[period].any():
        return None
    account = Account(history.day_returns[period], history.gaps[period], "paper", 0.0)
    strategy, benchmark = account.returns(history.exits[period]), account.benchmark()
    return performance(strategy).total_return, performance(benchmark).total_return
