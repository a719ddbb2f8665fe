import csv
import datetime as dt
import io
import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

from app.backtest.evidence import rival_exits
from app.backtest.history import Forecasts, history_of
from app.backtest.report import backtest
from tests.support.market import PRICES, bars, with_slide


def history(*days, forecasts=None):
    """Days are (gap, open-to-close return, "normal", "alert" or "not_evaluated")."""
    dates = [dt.date(2025, 1, 1) + dt.timedelta(days=k) for k in range(len(days) + 1)]
    return history_of(
        [
            SimpleNamespace(
                date=dates[k],
                effective_date=dates[k + 1],
                overnight_gap=gap,
                day_return=change,
                suspected_split=False,
                close_return=None if change is None else (1 + gap) * (1 + change) - 1,
                loss_alert=False,
                **(forecasts[k] if forecasts else dict.fromkeys(Forecasts._fields)),
                downside_alert=word == "alert",
                status="abnormal" if word == "alert" else word,
            )
            for k, (gap, change, word) in enumerate(days)
        ]
    )


WEEK = history(
    (0.03, 0.50, "not_evaluated"),  # warming up: before the test begins
    (0.05, 0.02, "normal"),
    (0.01, -0.10, "alert"),
    (-0.02, -0.05, "alert"),  # sold at this open, after the gap
    (0.03, 0.04, "not_evaluated"),  # still out, and no verdict to stay out on
    (0.02, 0.01, "normal"),  # bought back at this open, after the gap
    (None, None, "not_evaluated"),
    (-0.01, 0.03, "normal"),
)


def test_a_worked_example_under_the_papers_accounting():
    report = backtest("X", WEEK)
    assert (report.trading_days, report.alerts, report.alert_rate) == (5, 2, 0.4)
    assert (report.episodes, report.longest_episode) == (1, 2)
    assert report.absolute_return_ratio == approx(0.075 / 0.02)
    assert report.bottom_decile_share == 0.5
    assert report.benchmark_return == approx(1.02 * 0.9 * 0.95 * 1.04 * 1.01 * 1.03 - 1)
    assert report.strategy_return == approx(1.02 * 0.9 * 1.01 * 1.03 - 1)
    daily = np.array([0.02, -0.1, 0, 0, 0.01, 0.03])
    assert report.strategy.volatility == approx(daily.std(ddof=1) * 252**0.5)
    assert report.strategy.sharpe_ratio == approx(daily.mean() / daily.std(ddof=1) * 252**0.5)
    assert report.strategy.expected_shortfall == approx(0.1)
    assert report.benchmark.max_drawdown == approx(1 - 0.9 * 0.95)
    next_day = report.after_alerts[0]
    assert next_day.absolute_return.after_alerts == approx(0.045)
    assert next_day.mean_return.after_other_days == approx(-0.1)
    assert next_day.mean_return.interval is None


def test_a_worked_example_for_a_holder_with_costs():
    report = backtest("X", WEEK, accounting="holder", cost_bps=10)
    until_sold, since_bought = 1.02 * 1.01 * 0.9 * 0.98, 1.01 * 0.99 * 1.03
    assert report.strategy_return == approx(until_sold * 0.999**2 * since_bought - 1)
    assert report.benchmark_return == approx(
        until_sold * 0.95 * 1.03 * 1.04 * 1.02 * since_bought - 1
    )


@pytest.mark.parametrize("accounting", ["paper", "holder"])
def test_a_days_position_cannot_see_that_day(accounting):
    calm, crash = (0, 0.0, "normal"), (0, -0.2, "alert")
    report = backtest("X", history(calm, calm, crash, calm), accounting=accounting)
    assert report.net_asset_value.strategy == approx([1, 1, 0.8, 0.8])


def random_history(seed, after_alert=None):
    rng = np.random.default_rng(seed)
    alerts, returns = rng.random(600) < 0.04, rng.normal(0, 0.01, 600)
    if after_alert:
        returns[1:][alerts[:-1]] = after_alert
    return history(
        *((0, r, "alert" if a else "normal") for r, a in zip(returns, alerts, strict=True))
    )


def test_the_rival_uses_the_past_only():
    past = random_history(0)
    other_future = replace(
        past,
        day_returns=np.append(past.day_returns[:300], np.full(300, -0.5)),
        alerts=np.append(past.alerts[:300], np.ones(300, bool)),
    )
    assert (rival_exits(past)[:301] == rival_exits(other_future)[:301]).all()


def test_the_rival_exits_about_as_often():
    histories = [random_history(seed) for seed in range(20)]
    ratio = sum(rival_exits(h).sum() for h in histories) / sum(h.alerts.sum() for h in histories)
    assert ratio == approx(1, abs=0.15)


def test_the_evidence_tells_foresight_from_luck():
    seer = backtest("X", random_history(0, after_alert=-0.04))
    assert seer.random_exits.percentile == 1
    assert seer.after_alerts[0].mean_return.interval[1] < 0
    blind = [backtest("X", random_history(seed)) for seed in range(20)]
    intervals = [report.after_alerts[1].mean_return.interval for report in blind]
    assert sum(low < 0 < high for low, high in intervals) >= 16
    assert 0.3 < np.mean([report.random_exits.percentile for report in blind]) < 0.7


def test_a_holder_earns_the_price_change_across_a_split(world):
    frame = with_slide(bars("2025-10-01", "2025-11-14"), "2025-11-05", -0.08)
    expected = frame.close.iloc[-1] / frame.open.iloc[9 * 78] - 1
    frame.loc[frame.timestamp >= "2025-10-28", PRICES] /= 3
    world.watch()
    world.load(frame)
    assert "no evaluated days" in world.cli("backtest", "AAA").err
    world.run("actions", "split", "AAA", "2025-10-28", "3:1")
    world.run("scan")
    report = json.loads(world.run("backtest", "AAA", "--json", "--accounting", "holder"))
    assert report["benchmark_return"] == approx(expected)
    assert world.serve().get("/api/v1/instruments/AAA/backtest?accounting=holder").json() == report
    assert report["conclusion"] in world.run("backtest", "AAA", "--accounting", "holder")


def test_a_worked_example_of_the_risk_evidence():
    days = [
        (0, -0.30, "normal"),  # nothing was forecast for it
        (0.01, -0.05, "alert"),
        (-0.02, -0.01, "normal"),
        (None, None, "not_evaluated"),
        (-0.10, 0.01, "normal"),  # two days' return: no test of a one-day forecast
        (0.00, 0.02, "normal"),
    ]
    forecasts = [
        {"var_99": 0.035, "var_975": 0.025, "es_975": 0.04 + k / 100, "exposure": exposure}
        for k, exposure in enumerate([1, 0.5, 0.8, 0.8, 0.6, 0.1])
    ]
    risk = backtest("X", history(*days, forecasts=forecasts), cost_bps=10).risk
    assert (risk.var_99.days, risk.var_99.breaches, risk.var_975.breaches) == (3, 1, 2)
    assert risk.var_975.expected == approx(0.075)
    assert risk.shortfall.realised == approx((0.0405 + 0.0298) / 2)
    assert risk.shortfall.forecast == approx(0.045)
    exposure, constant = risk.strategies.exposure, risk.strategies.constant
    growth = 0.95 * (0.98 * 0.995 * 0.9995) * (0.95 * 1.008 * 0.9997) * (1.012 * 0.9998)
    assert exposure.total_return == approx(growth - 1)
    assert exposure.turnover == approx((0.5 + 0.3 + 0.2) / 4 * 252)
    assert (constant.mean_position, constant.turnover) == (approx(0.725), 0)
    assert risk.strategies.hold.total_return == approx(0.95 * 0.98 * 0.99 * 0.9 * 1.01 * 1.02 - 1)
    assert risk.strategies.paper_exits.total_return == approx(
        0.95 * 0.98 * 0.999**2 * 1.01 * 1.02 - 1
    )


def test_a_fund_too_thin_to_judge_still_has_its_risk_evidence_everywhere(lite):
    lite.scanned(bars("2025-08-01", "2025-11-14").sample(frac=0.3, random_state=0))
    report = json.loads(lite.run("backtest", "AAA", "--json"))
    assert (report["trading_days"], report["risk"]["var_99"]["days"]) == (0, 55)
    assert report["risk"]["conclusion"] in lite.run("backtest", "AAA")
    assert report["risk"]["conclusion"] in lite.serve().get("/instruments/AAA").text
    rows = list(csv.DictReader(io.StringIO(lite.run("sweep", "AAA"))))
    assert sum(int(row["forecast_days"]) for row in rows) == 55
    assert (
        sum(int(row["var_975_breaches"]) for row in rows) == report["risk"]["var_975"]["breaches"]
    )


def test_the_count_across_funds_keeps_to_the_dates_that_are_asked_for(lite):
    for symbol in ("AAA", "BBB"):
        lite.scanned(bars("2025-10-01", "2025-11-14", symbol=symbol), symbol)
    counted = lite.run("backtest", "--from", "2025-11-10", "--to", "2025-11-12", "--json")
    assert json.loads(counted)["shared_dates"] == 3
