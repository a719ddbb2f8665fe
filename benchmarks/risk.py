"""The risk forecast on six real series, from stored signals, beside the usual forecasts."""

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
    """One row for each day that has a return from an earlier close."""

    days: pd.DataFrame
    returns: np.ndarray  # in logs
    variances: np.ndarray  # the forecast's three parts, at the close before
    forecasts: dict[str, np.ndarray]
    evidence: dict


def load(symbol: str) -> Series:
    with fresh_world() as world:
        world.load(real_file(symbol).read_bytes(), symbol, SERIES[symbol])
        world.run("scan")
        days = pd.DataFrame(world.serve().get("/api/v1/signals?limit=9999").json()["items"][::-1])
        evidence = json.loads(world.run("backtest", symbol, "--json", "--cost-bps", 2))["risk"]
        with world.context.database.read() as connection:
            instrument = get_instrument(connection, symbol)
            walk = WindowBuilder(world.context.calendars.get(SERIES[symbol]), instrument.parameters)
            for day in days_between(connection, instrument, dt.date.min, dt.date.max):
                walk.pass_day(day)
    prices = Prices(walk.days)
    parts = {
        str(day.date): prices.variances(k) or [np.nan] * 3 for k, day in enumerate(walk.days[1:])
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
    """The forecast, with its weights refitted by QLIKE and its multiples read off `others`."""
    parts = np.concatenate([one.variances for one in others])
    known = ~np.isnan(parts[:, 0])
    parts, returns = parts[known], np.concatenate([one.returns for one in others])[known]

    def qlike(weights: np.ndarray) -> float:
        return np.mean(returns**2 / (parts @ weights) + np.log(parts @ weights))

    weights = minimize(qlike, WEIGHTS, bounds=[(1e-3, 2)] * 3).x
    losses = -returns / np.sqrt(parts @ weights)
    var_99, var_975 = np.quantile(losses, [0.99, 0.975])
    return np.outer(
        np.sqrt(variances @ weights), [var_99, var_975, losses[losses > var_975].mean()]
    )


def fz0(returns: np.ndarray, forecasts: np.ndarray) -> np.ndarray:
    """Patton, Ziegel and Chen's (2019) joint loss for value at risk and shortfall, at 2.5%."""
    _, var, shortfall = forecasts.T
    beyond = np.maximum(-returns - var, 0)
    return beyond / (0.025 * shortfall) + var / shortfall + np.log(shortfall) - 1


def compare_forecasts(series: list[Series]) -> None:
    returns = np.concatenate([one.returns for one in series])
    pooled = {
        name: np.concatenate([one.forecasts[name] for one in series])
        for name in series[0].forecasts
    }
    rows = []
    for name, forecasts in pooled.items():
        own = ~np.isnan(forecasts[:, 0])
        breaches = (-returns[own, None] > forecasts[own, :2]).mean(axis=0)
        margins = [
            np.nanmean(fz0(returns, forecasts) - fz0(returns, pooled[rival]))
            for rival in ("RiskMetrics", "GJR-GARCH-t")
        ]
        shares = "{:.2%} / {:.2%}".format(*breaches)
        rows.append([name, f"{own.sum():,}", shares, *(f"{x:+.3f}" for x in margins)])
    header = [
        "Forecast",
        "Days",
        "Breaches of 99% / 97.5%",
        "FZ0 less RiskMetrics'",
        "less GARCH's",
    ]
    print_table(header, rows)


def describe(name: str, series: list[Series]) -> list[str]:
    days = pd.concat(one.days[one.days.var_99.notna()] for one in series)
    worst = pd.concat(
        one.days.nsmallest(round(len(one.days) / 100), "close_return") for one in series
    )
    breaches = [(-days.close_return > days[limit]).mean() for limit in LIMITS[:2]]
    margins = [
        fz0(one.returns, one.forecasts["Rangewatch"])
        - fz0(one.returns, one.forecasts["GJR-GARCH-t"])
        for one in series
    ]
    lines = [one.evidence["strategies"] for one in series]
    sharpe = [line["exposure"]["sharpe_ratio"] - line["hold"]["sharpe_ratio"] for line in lines]
    return [
        name,
        "{:.1%} / {:.1%}".format(*breaches),
        f"{np.nanmean(np.concatenate(margins)):+.3f}",
        f"{np.mean([one.evidence['shortfall_ratio'] for one in series]):.3f}",
        f"{np.mean(sharpe):+.2f}",
        f"{worst.loss_alert.sum()} / {worst.downside_alert.sum()} of {len(worst)}",
        f"{days.loss_alert.mean():.1%}",
    ]


def main() -> None:
    for symbol in SERIES:
        real_file(symbol)
    series = in_parallel(load, [(symbol,) for symbol in SERIES])
    for one in series:
        others = [other for other in series if other is not one]
        one.forecasts["Rangewatch, refitted without the series"] = fitted_on(others, one.variances)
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
    rows = [describe(symbol, [one]) for symbol, one in zip(SERIES, series, strict=True)]
    print_table(header, [*rows, describe("Pooled", series)])
    days = pd.concat(
        one.days.assign(bad=one.days.close_return <= one.days.close_return.quantile(0.025))
        for one in series
    )
    chances = days.groupby("risk_level").bad.mean()[["calm", "usual", "elevated", "high"]]
    print_table(
        ["Level", *chances.index], [["Next day in the worst 2.5%", *chances.map("{:.1%}".format)]]
    )
