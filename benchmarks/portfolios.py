"""Backtests the risk forecast on random portfolios of real funds, beside standard forecasts.

The portfolios are rebalanced daily.
"""

import numpy as np
import pandas as pd

from app.markets.instruments import get_instruments
from app.portfolios.terms import Amount, Holdings
from app.portfolios.valuing.books import Book
from app.portfolios.valuing.days import day_result
from app.portfolios.valuing.panel import DatedPrice, Panel
from app.portfolios.valuing.profit import assess_profit
from app.portfolios.valuing.risk import assess_risk
from app.scans.profiles import ProfileHead
from benchmarks.risk import fz0
from benchmarks.risk_rivals import HISTORY_DAYS, historical_simulation, riskmetrics
from benchmarks.support import fresh_world, print_table, real_file

LEVERAGED = ("TQQQ", "SOXL", "SPXL", "FAS")
PORTFOLIOS = 40
_GROSS = 1e6


def main() -> None:
    with fresh_world() as world:
        for symbol in (*LEVERAGED, "SPY"):
            world.watch(symbol, n_starts=1)  # the detector plays no part
            world.load(real_file(symbol).read_bytes(), symbol)
        world.run("scan")
        calendar = world.context.calendars.get("XNYS")
        with world.context.database.read() as connection:
            funds = get_instruments(connection)
            days = calendar.span(
                min(fund.first_day for fund in funds), max(fund.last_day for fund in funds)
            )
            panel = Panel(connection, funds, calendar, days)
    rng = np.random.default_rng(0)
    kinds = {
        "Long": [_random_weights(rng, hedged=False) for _ in range(PORTFOLIOS)],
        "Hedged": [_random_weights(rng, hedged=True) for _ in range(PORTFOLIOS)],
        "SPY against a third as much SPXL": [{"SPY": 0.75, "SPXL": -0.25}],
    }
    rows = []
    for kind, portfolios in kinds.items():
        rows += _scores(kind, [_daily_record(panel, days, weights) for weights in portfolios])
    print_table(
        ["Portfolios", "Forecast", "Days", "Breaches of 99%", "Of 97.5%", "FZ0 less RiskMetrics'"],
        rows,
    )


def _random_weights(rng: np.random.Generator, *, hedged: bool) -> dict[str, float]:
    """Return random weights by symbol for two to four leveraged funds.

    With `hedged`, half of the gross value is short.
    """
    symbols = rng.choice(LEVERAGED, rng.integers(2, 5), replace=False).tolist()
    weights = rng.dirichlet(np.ones(len(symbols)))
    if hedged:
        short = np.arange(len(symbols)) % 2 == 1
        weights /= np.where(short, -2 * weights[short].sum(), 2 * weights[~short].sum())
    return dict(zip(symbols, weights.tolist(), strict=True))


def _daily_record(panel: Panel, days: range, weights: dict[str, float]) -> pd.DataFrame:
    """Return a portfolio's daily profits and their forecasts, as fractions of gross value."""
    held = {
        fund.id: Amount(None, _GROSS * weights[fund.symbol])
        for fund in panel.members
        if fund.symbol in weights
    }
    rows = []
    for index in days[:-1]:
        day, column = panel.calendar.day(index), index - panel.start
        closes = {key: panel.close[panel.rows[key], column] for key in held}
        prices = {
            key: [DatedPrice(day, ProfileHead(close, *[0] * 5))] for key, close in closes.items()
        }
        book = Book(panel, day, Holdings.at_close(day, held), prices)
        risk = assess_risk(panel, book.valuation(index), index)
        result = day_result(book, index + 1, assess_profit(book, index + 1), None)
        if result.profit_is_whole:
            rows.append([result.profit, risk.var_99, risk.var_975, risk.es_975, risk.sum_of_parts])
    return pd.DataFrame(rows, columns=["profit", "var_99", "var_975", "es_975", "parts"]) / _GROSS


def _scores(kind: str, records: list[pd.DataFrame]) -> list[list[str]]:
    """Return a table row for each forecasting method, with its breach rates and its FZ0 loss."""

    def pooled(read) -> np.ndarray:
        return np.concatenate([read(record)[HISTORY_DAYS:] for record in records])

    def ours(record: pd.DataFrame) -> np.ndarray:
        return record[["var_99", "var_975", "es_975"]].to_numpy()

    returns = pooled(lambda record: record.profit.to_numpy())
    # With fixed weights, RiskMetrics' covariance gives the variance of the portfolio's own returns.
    forecasts = {
        "Rangewatch": pooled(ours),
        "RiskMetrics": pooled(lambda record: riskmetrics(record.profit.to_numpy())),
        "Historical simulation": pooled(
            lambda record: historical_simulation(record.profit.to_numpy())
        ),
        "Sum of the parts": pooled(
            lambda record: ours(record) * (record.parts / record.var_99).to_numpy()[:, None]
        ),
    }
    rival = fz0(returns, forecasts["RiskMetrics"]).mean()
    return [
        [
            kind,
            name,
            f"{len(returns) // len(records):,}",
            *(f"{(-returns > limits[:, level]).mean():.2%}" for level in (0, 1)),
            f"{fz0(returns, limits).mean() - rival:+.3f}",
        ]
        for name, limits in forecasts.items()
    ]
