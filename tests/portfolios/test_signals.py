"""A portfolio's value, profit and risk at each close."""

import json

import numpy as np
import pytest
from pytest import approx

from tests.risk.literal import correlation_matrix
from tests.support.market import bars, on, rescaled, with_slide
from tests.support.world import items

FIRST, SINCE, EVE, DAY, LAST = "2025-10-01", "2025-11-03", "2025-11-19", "2025-11-20", "2025-11-21"
AAA, BBB = (bars(FIRST, LAST, symbol=symbol) for symbol in ("AAA", "BBB"))
CRASH = rescaled(with_slide(AAA, DAY), LAST, 0.88)


def hold(world, *holdings, frames=None, since=SINCE):
    for symbol, frame in (frames or {"AAA": AAA, "BBB": BBB}).items():
        world.watch(symbol)
        world.load(frame, symbol)
    world.run("portfolio", "set", "Core", *holdings, "--since", since)
    return closes(world)


def closes(world):
    return {row["date"]: row for row in world.export("portfolios")}


def shown(world, name="core"):
    return json.loads(world.run("portfolio", "show", name, "--json"))


def close_of(frame, day):
    return frame.close[on(frame, day)].iloc[-1]


def test_one_fund_has_its_own_signal_in_money(world):
    signals = hold(world, "AAA=100", frames={"AAA": CRASH})
    own = world.signals()
    assert (min(signals), max(signals), signals[DAY]["loss_alert"]) == (SINCE, LAST, "true")
    for day, row in signals.items():
        for name in ("var_99", "var_975", "es_975", "volatility"):
            assert float(row[name]) == approx(float(own[day][name]) * float(row["value"]))
        for name in ("risk_level", "loss_alert", "effective_date"):
            assert row[name] == own[day][name]
        assert float(row["close_return"]) == approx(float(own[day]["close_return"]), abs=1e-9)


def test_the_risk_is_that_of_the_matrix_from_the_bars(lite):
    signal = hold(lite, "AAA=100", "BBB=-40")[LAST]
    returns = []
    for frame in (AAA, BBB):
        prices = np.column_stack(
            [frame.open[::78], frame.close.to_numpy().reshape(-1, 78)[:, 5::6]]
        )
        returns.append(
            np.diff(np.log(prices).ravel(), prepend=np.log(prices[0, 0])).reshape(-1, 14)
        )
    values = np.array([100 * close_of(AAA, LAST), -40 * close_of(BBB, LAST)])
    amounts = values * [
        float(lite.signals(symbol)[LAST]["volatility"]) for symbol in ("AAA", "BBB")
    ]
    parts = amounts * (correlation_matrix(np.array(returns)) @ amounts)
    assert float(signal["value"]) == approx(values.sum())
    assert float(signal["volatility"]) == approx(np.sqrt(parts.sum()))
    shares = {holding["symbol"]: holding["risk_share"] for holding in shown(lite)["holdings"]}
    assert [shares["AAA"], shares["BBB"]] == approx(parts / parts.sum(), abs=1e-5)


def test_later_bars_change_no_earlier_signal(world):
    before = hold(
        world,
        "AAA=100",
        "BBB=value:5000",
        frames={"AAA": AAA[AAA.timestamp < DAY], "BBB": BBB[BBB.timestamp < DAY]},
    )
    world.load(rescaled(AAA, DAY, 0.5), "AAA")
    world.load(with_slide(BBB, DAY), "BBB")
    world.run("actions", "split", "AAA", DAY, "2:1")
    world.run("scan")
    after = closes(world)
    assert ({day: after[day] for day in before}, max(before), max(after)) == (before, EVE, LAST)
    assert "0 differences" in world.cli("verify").err


def test_a_split_adjusts_the_shares_and_a_distribution_counts_in_the_profit(lite):
    split = rescaled(AAA, DAY, 0.5)
    paid = rescaled(split, LAST, 0.95)
    hold(lite, "AAA=100", frames={"AAA": paid})
    assert "In doubt until a jump is answered" in shown(lite)["signal"]["summary"]
    lite.run("actions", "split", "AAA", DAY, "2:1")
    lite.run("actions", "distribution", "AAA", LAST, cash := 0.05 * close_of(split, DAY))
    lite.run("scan")
    signals, (holding,) = closes(lite), shown(lite)["holdings"]
    assert (holding["shares"], holding["doubts"]) == (200, [])
    assert float(signals[DAY]["profit"]) == approx(100 * (close_of(AAA, DAY) - close_of(AAA, EVE)))
    gain = close_of(paid, LAST) + cash - close_of(split, DAY)
    assert float(signals[LAST]["profit"]) == approx(200 * gain)


def test_a_value_follows_the_price_and_serves_for_pence(lite, tmp_path):
    by_value = hold(lite, "AAA=value:10,000")
    growth = close_of(AAA, LAST) / close_of(AAA, SINCE)
    assert [float(by_value[day]["value"]) for day in (SINCE, LAST)] == approx([1e4, 1e4 * growth])
    (path := tmp_path / "pence.csv").write_text(
        f"symbol,shares,value\nAAA,100,{close_of(AAA, LAST)}"
    )
    lite.run("portfolio", "set", "Core", "--from", path)
    assert shown(lite)["signal"]["value"] == approx(close_of(AAA, LAST))


def test_a_change_leaves_earlier_signals_and_that_days_profit(world):
    before = hold(world, "AAA=100")
    world.run("portfolio", "set", "Core", "BBB=7", "--since", DAY)
    after = closes(world)
    assert all(after[day] == before[day] for day in before if day < DAY)
    assert after[DAY]["profit"] == before[DAY]["profit"]
    assert float(after[DAY]["value"]) == approx(7 * close_of(BBB, DAY))
    assert float(after[LAST]["profit"]) == approx(7 * (close_of(BBB, LAST) - close_of(BBB, DAY)))


def test_a_correction_is_a_revision_and_the_past_can_be_asked_for(world):
    hold(world, "AAA=100", frames={"AAA": with_slide(AAA, LAST)})
    then, client = world.now.isoformat(), world.serve()
    world.advance(hours=1)
    world.load(AAA[on(AAA, LAST)])
    world.tick()
    old, new = (
        items(client, "/portfolios/Core/signals", **query)[0] for query in ({"as_of": then}, {})
    )
    assert [(signal["revision"], signal["loss_alert"]) for signal in (old, new)] == [
        (1, True),
        (2, False),
    ]
    assert [alert["state"] for alert in items(client, "/alerts", symbol="portfolio:core")] == [
        "retracted"
    ]
    world.sql("UPDATE portfolio_signals SET var_99 = 1 WHERE revision = 2")
    assert f"portfolio:Core {LAST}: var_99 is 1.0" in world.cli("verify").out


def test_deleted_bars_and_a_new_holiday_withdraw_signals(lite):
    hold(lite, "AAA=100")
    lite.run("delete-bars", "AAA", "--from", LAST, "--to", LAST)
    lite.run("holidays", "add", "XNYS", EVE)
    lite.run("scan")
    assert sorted(closes(lite))[-2:] == ["2025-11-18", DAY]
    assert lite.cli("verify").code == 0


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (BBB[BBB.timestamp < LAST], "Valued at a stale price: BBB (50% of the value)."),
        (BBB[BBB.timestamp > EVE], "for want of a forecast: BBB (50% of the value)."),
        (BBB[BBB.timestamp < "2025-10-31"], "for want of a forecast: BBB (50% of the value)."),
    ],
)
def test_a_holding_in_doubt_is_named_with_its_share(lite, frame, words):
    hold(lite, "AAA=value:100", "BBB=value:100", frames={"AAA": AAA, "BBB": frame}, since=LAST)
    signal = shown(lite)["signal"]
    assert (words in signal["summary"], signal["doubtful_share"]) == (True, 0.5)


def test_a_holding_without_any_price_is_named(lite):
    lite.watch("NEW")
    hold(lite, "AAA=100", "NEW=5")
    signal = shown(lite)["signal"]
    assert "for want of a price: NEW (of unknown value)" in signal["summary"]
    assert signal["doubtful_share"] is None


@pytest.mark.parametrize("shares", [100, -100])
def test_a_hedge_with_one_leg_missing_for_a_day_is_no_large_loss(lite, shares):
    frames = {"AAA": AAA, "TWIN": AAA[~on(AAA, EVE)]}
    signals = hold(lite, f"AAA={shares}", f"TWIN={-shares}", frames=frames)
    assert {row["loss_alert"] for row in signals.values()} == {"false"}
    assert [day for day, row in signals.items() if row["profit_is_whole"] == "false"] == [EVE, DAY]


def test_the_backtest_and_the_worst_days_agree_with_the_funds_own(lite):
    signals = hold(lite, "AAA=100", frames={"AAA": with_slide(AAA, EVE)})
    report = json.loads(lite.run("portfolio", "backtest", "Core", "--json"))
    own = json.loads(lite.run("backtest", "AAA", "--json", "--from", "2025-11-04"))["risk"]
    for name in ("var_99", "var_975", "traffic_light"):
        assert report[name] == own[name]
    worst = shown(lite)["worst_days"]
    fall = float(lite.signals()[EVE]["close_return"])
    assert (len(worst), worst[0]["date"]) == (5, EVE)
    assert worst[0]["profit"] == approx(fall * float(signals[LAST]["value"]))


@pytest.mark.parametrize(
    "frames",
    [
        {"AAA": with_slide(AAA, LAST, -0.07), "BBB": BBB[BBB.timestamp > "2025-11-14"]},
        {"AAA": rescaled(AAA, LAST, 0.7)[~AAA.timestamp.between("2025-11-04", LAST)], "BBB": BBB},
    ],
)
def test_a_holding_without_a_forecast_hides_no_large_loss(lite, frames):
    signals = hold(lite, "AAA=value:500", "BBB=value:500", frames=frames)
    assert signals[LAST]["loss_alert"] == "true"
