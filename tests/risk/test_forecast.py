import numpy as np
import pandas as pd
import pytest
from pytest import approx

from app.risk.forecast import Forecast
from app.scans import planning
from app.scans.verdict import Risk
from tests.risk import literal
from tests.support.market import PRICES, bars, on, rescaled

LAST = "2025-12-05"
DAYS = bars("2025-05-01", LAST)  # with two half days
FEW = DAYS[DAYS.timestamp >= "2025-10-01"]


def by_hand(frame, day):
    days = frame.groupby(frame.timestamp.dt.date)
    return literal.forecast([rows[PRICES].to_numpy() for date, rows in days if str(date) <= day])


def risks(signals):
    return {day: [row[name] for name in Risk.model_fields] for day, row in signals.items()}


def locked(frame, day, factor=1.0):
    """All day at one price: the last close times `factor`."""
    frame = frame.copy()
    frame.loc[on(frame, day), PRICES] = frame.close[frame.timestamp < day].iloc[-1] * factor
    return frame


@pytest.mark.parametrize("share_of_bars", [1, 0.1])
def test_the_signal_carries_the_literal_forecast(world, share_of_bars):
    frame = (
        locked(rescaled(DAYS, "2025-11-26", 0.93), "2025-11-20")
        .sample(frac=share_of_bars, random_state=0)
        .sort_index()
    )
    signals = world.scanned(frame)
    dates = list(signals)
    assert [bool(signals[day]["volatility"]) for day in dates] == [False] * 19 + [True] * 133
    for day in (dates[19], "2025-11-20", "2025-11-28", LAST):
        expected = by_hand(frame, day)
        assert {name: float(signals[day][name]) for name in expected} == approx(expected)
    closes = frame.groupby(frame.timestamp.dt.date).close.last()
    assert float(signals[LAST]["close_return"]) == approx(closes.pct_change().iloc[-1])
    world.run("verify")


def test_later_bars_order_and_chunks_change_nothing(lite, monkeypatch):
    expected = risks(lite.scanned(DAYS))
    monkeypatch.setattr("app.scans.planning.CHUNK_DAYS", 7)
    cut = DAYS[DAYS.timestamp < "2025-11-13"]
    assert all(expected[day] == row for day, row in risks(lite.scanned(cut, "CCC")).items())
    lite.scanned(DAYS[DAYS.timestamp >= "2025-09-02"], "DDD")
    lite.load(DAYS, "DDD")
    lite.run("scan")
    assert risks(lite.signals("DDD")) == expected
    lite.run("verify")


def test_a_correction_revises_exactly_the_days_that_rest_on_it(lite):
    dates = list(lite.scanned(DAYS))
    lite.load(DAYS[on(DAYS, dates[3])].assign(high=lambda day: day.high + 0.05))
    lite.run("scan")
    revised = [day for day, row in lite.signals().items() if row["revision"] == "2"]
    assert revised == dates[3 : 3 + 122]


@pytest.mark.parametrize("share_of_bars", [1, 0.3])
def test_a_close_reads_a_bounded_history(lite, monkeypatch, share_of_bars):
    frame = bars("2024-01-02", LAST).sample(frac=share_of_bars, random_state=0).sort_index()
    lite.scanned(frame[~on(frame, LAST)], n_starts=1)
    read, days_before = [], planning.days_before
    monkeypatch.setattr(
        planning, "days_before", lambda *args: read.append(found := days_before(*args)) or found
    )
    lite.load(frame[on(frame, LAST)])
    lite.run("scan")
    assert 122 <= sum(map(len, read)) < 140


def test_a_bad_tick_does_not_inflate_it(lite):
    frame = FEW.copy()
    frame.loc[frame.index[-30], "low"] *= 0.9
    clean, spoiled = lite.scanned(FEW)[LAST], lite.scanned(frame, "BBB")[LAST]
    assert "Possible bad tick" in spoiled["notes"]
    assert float(spoiled["volatility"]) == approx(float(clean["volatility"]), rel=0.02)


def test_flat_and_locked_days_do_not_collapse_it(lite):
    week = ["2025-12-01", "2025-12-02", "2025-12-03", "2025-12-04", LAST]
    suspended = FEW
    for day in week:
        suspended = locked(suspended, day)
    signals = lite.scanned(suspended)
    before = float(signals["2025-11-28"]["volatility"])
    assert min(float(signals[day]["volatility"]) for day in week) > 0.8 * before
    limit_down = lite.scanned(locked(FEW, LAST, 0.9), "BBB")[LAST]
    assert (limit_down["risk_level"], limit_down["loss_alert"]) == ("elevated", "true")


def test_a_price_that_never_moves_has_the_least_volatility_and_no_loss(lite):
    frame = FEW.assign(**dict.fromkeys(PRICES, 91.5))
    frame.loc[on(frame, LAST), PRICES] = 91.49
    signal = lite.scanned(frame)[LAST]
    assert (signal["volatility"], signal["loss_alert"]) == ("0.0005", "false")


def test_a_day_without_bars_carries_the_last_forecast_for_ten_days(lite):
    signals = lite.scanned(pd.concat([FEW[FEW.timestamp < "2025-11-06"], FEW[on(FEW, LAST)]]))
    assert signals["2025-11-19"]["var_99"] == signals["2025-11-05"]["var_99"] != ""
    assert "the one made on 2025-11-05" in signals["2025-11-19"]["notes"]
    assert (signals["2025-11-19"]["close_return"], signals["2025-11-20"]["var_99"]) == ("", "")


def test_a_target_replaces_the_usual_volatility_in_the_exposure_alone(lite):
    usual = lite.scanned(FEW)[LAST]
    targeted = lite.scanned(FEW, "BBB", target_volatility=0.001)[LAST]
    assert float(targeted["exposure"]) == approx(0.001 / float(usual["volatility"]))
    assert targeted["risk_ratio"] == usual["risk_ratio"]
    assert "daily" in lite.cli("set", "BBB", "-p", "target_volatility=0.15").err
    assert '"target_volatility": null' in lite.run("set", "BBB", "-p", "target_volatility=none")


def test_the_levels_and_the_loss_rule_at_their_edges():
    levels = [Forecast(ratio, 1).level for ratio in (0.79, 0.8, 1.24, 1.25, 1.74, 1.75)]
    assert levels == ["calm", "usual", "usual", "elevated", "elevated", "high"]
    calm, wild = Forecast(0.5, 1), Forecast(3, 1)
    assert [calm.is_exceeded_by(x) for x in (-1.44, -1.46, 9)] == [False, True, False]
    assert [wild.is_exceeded_by(x) for x in (-2.49, -2.51)] == [False, True]
    assert np.isclose(wild.exposure(), 1 / 3)


def test_it_is_wider_over_a_holiday_and_says_so(lite):
    eve, after = "2025-11-26", "2025-11-28"
    plain = by_hand(FEW, eve)["volatility"]
    signals = lite.scanned(rescaled(FEW, after, 0.8))
    assert float(signals[eve]["volatility"]) == approx(plain * 1.5**0.5)
    assert [day for day, row in signals.items() if "holiday" in row["notes"]] == [eve]
    assert f"A loss beyond {float(signals[eve]['var_99']):.1%}" in lite.summaries(after)["loss"]
