"""Backtests the risk forecast on six real series, beside standard forecasts such as GARCH."""

import datetime as dt
import json
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from app.bars.days import days_between
from app.markets.instruments import get_instrument
from app.prices.returns import Prices
from app.risk.forecast import WEIGHTS
from app.scans.windows import WindowBuilder
from benchmarks.risk_rivals import gjr_garch_t, historical_simulation, riskmetrics
from benchmarks.support import fresh_world, in_parallel, print_table, real_file

SERIES = dict.fromkeys(["SPY", "TQQQ", "SOXL", "SPXL", "FAS"], "XNYS") | {"SSEC": "XSHG"}
LIMITS = ["var_99", "var_975", "es_975"]


class Series(NamedTuple):
    """One symbol's returns and the forecasts made for them, with a row for each day.

    Only days that have a return from an earlier close are included.
    """

    days: pd.DataFrame
    returns: np.ndarray  # in logs
    variances: np.ndarray  # the forecast's three parts, at the close before
    forecasts: dict[str, np.ndarray]
    evidence: dict


def load(symbol: str) -> Series:
    """Import and scan a symbol's real bars, and return its returns and each method's forecasts."""
    with fresh_world() as world:
        world.load(real_file(symbol).read_bytes(), symbol, SERIES[symbol])
        world.run("scan")
        days = pd.DataFrame(world.serve().get("/api/v1/signals?limit=9999").json()["items"][::-1])
        evidence = json.loads(world.run("backtest", symbol, "--json", "--cost-bps", 2))["risk"]
        with world.context.database.read() as connection:
            instrument = get_instrument(connection, symbol)
            builder = WindowBuilder(
                world.context.calendars.get(SERIES[symbol]), instrument.parameters
            )
            for day in days_between(connection, instrument, dt.date.min, dt.date.max):
                builder.pass_day(day)
    prices = Prices(builder.days)
    parts = {
        str(day.date): prices.variances(k) or [np.nan] * 3 for k, day in enumerate(builder.days[1:])
    }
    days[[*LIMITS, "risk_level"]] = days[[*LIMITS, "risk_level"]].shift()
    days = days[days.close_return.notna()]
    returns = np.log1p(days.close_return.to_numpy())
    forecasts = {
        "Rangewatch": -np.log1p(-days[LIMITS].to_numpy(float)),
        "RiskMetrics": riskmetrics(returns),
        "Historical simulation": historical_simulation(returns),
        "GJR-GARCH-t": gjr_garch_t(returns),
    }
    return Series(days, returns, np.array([parts[day] for day in days.date]), forecasts, evidence)


def fitted_on(others: list[Series], variances: np.ndarray) -> np.ndarray:
    """Return our forecast for one series' `variances`, with its constants fitted on `others`.

    The weights of the three variance parts are fitted by QLIKE loss, and the multiples that turn
    volatility into losses are read from the other series' returns. The columns are var_99, var_975
    and es_975.
    """
    parts = np.concatenate([other.variances for other in others])
    known = ~np.isnan(parts[:, 0])
    parts, returns = parts[known], np.concatenate([other.returns for other in others])[known]

    def qlike(weights: np.ndarray) -> float:
        return np.mean(returns**2 / (parts @ weights) + np.log(parts @ weights))

    weights = minimize(qlike, WEIGHTS, bounds=[(1e-3, 2)] * 3).x
    losses = -returns / np.sqrt(parts @ weights)
    var_99, var_975 = np.quantile(losses, [0.99, 0.975])
    return np.outer(
        np.sqrt(variances @ weights), [var_99, var_975, losses[losses > var_975].mean()]
    )


def fz0(returns: np.ndarray, forecasts: np.ndarray) -> np.ndarray:
    """Return each day's FZ0 loss, which scores the 97.5% value at risk and shortfall together.

    Lower is better. The loss is from Patton, Ziegel and Chen (2019).
    """
    _, var, shortfall = forecasts.T
    beyond = np.maximum(-returns - var, 0)
    return beyond / (0.025 * shortfall) + var / shortfall + np.log(shortfall) - 1


def compare_forecasts(series: list[Series]) -> None:
    """Print each forecasting method's breach rates and FZ0 loss, pooled over all the series."""
    returns = np.concatenate([history.returns for history in series])
    pooled = {
        name: np.concatenate([history.forecasts[name] for history in series])
        for name in series[0].forecasts
    }
    rows = []
    for name, forecasts in pooled.items():
        has_forecast = ~np.isnan(forecasts[:, 0])
        breaches = (-returns[has_forecast, None] > forecasts[has_forecast, :2]).mean(axis=0)
        margins = [
            np.nanmean(fz0(returns, forecasts) - fz0(returns, pooled[rival]))
            for rival in ("RiskMetrics", "GJR-GARCH-t")
        ]
        shares = "{:.2%} / {:.2%}".format(*breaches)
        rows.append([name, f"{has_forecast.sum():,}", shares, *(f"{x:+.3f}" for x in margins)])
    header = [
        "Forecast",
        "Days",
        "Breaches of 99% / 97.5%",
        "FZ0 less RiskMetrics'",
        "less GARCH's",
    ]
    print_table(header, rows)


def describe(name: str, series: list[Series]) -> list[str]:
    """Return a table row, labelled `name`, on how our forecast and alerts did on these series."""
    days = pd.concat(history.days[history.days.var_99.notna()] for history in series)
    worst = pd.concat(
        history.days.nsmallest(round(len(history.days) / 100), "close_return") for history in series
    )
    breaches = [(-days.close_return > days[limit]).mean() for limit in LIMITS[:2]]
    margins = [
        fz0(history.returns, history.forecasts["Rangewatch"])
        - fz0(history.returns, history.forecasts["GJR-GARCH-t"])
        for history in series
    ]
    lines = [history.evidence["strategies"] for history in series]
    sharpe = [line["exposure"]["sharpe_ratio"] - line["hold"]["sharpe_ratio"] for line in lines]
    return [
        name,
        "{:.1%} / {:.1%}".format(*breaches),
        f"{np.nanmean(np.concatenate(margins)):+.3f}",
        f"{np.mean([history.evidence['shortfall_ratio'] for history in series]):.3f}",
        f"{np.mean(sharpe):+.2f}",
        f"{worst.loss_alert.sum()} / {worst.downside_alert.sum()} of {len(worst)}",
        f"{days.loss_alert.mean():.1%}",
    ]


def main() -> None:
    for symbol in SERIES:
        real_file(symbol)
    series = in_parallel(load, [(symbol,) for symbol in SERIES])
    for history in series:
        others = [other for other in series if other is not history]
        history.forecasts["Rangewatch, refitted without the series"] = fitted_on(
            others, history.variances
        )
    compare_forecasts(series)
    header = [
        "Series",
        "Breaches of 99% / 97.5%",
        "FZ0 less GARCH's",
        "Shortfall over the constant's",
        "Sharpe less holding's",
        "Worst 1% with a loss / downside alert",
        "Days with a loss alert",
    ]
    rows = [describe(symbol, [history]) for symbol, history in zip(SERIES, series, strict=True)]
    print_table(header, [*rows, describe("Pooled", series)])
    days = pd.concat(
        history.days.assign(
            bad=history.days.close_return <= history.days.close_return.quantile(0.025)
        )
        for history in series
    )
    chances = days.groupby("risk_level").bad.mean()[["calm", "usual", "elevated", "high"]]
    print_table(
        ["Level", *chances.index], [["Next day in the worst 2.5%", *chances.map("{:.1%}".format)]]
    )
