import json

import pandas as pd
import pytest
from pytest import approx

from tests.support import vendors
from tests.support.market import assert_stored, bars, on, rescaled, with_slide
from tests.support.world import items

DAY, LAST = "2025-11-20", "2025-11-21"
CALM = bars("2025-10-01", LAST)
LAST_CLOSE = CALM.close[CALM.timestamp < DAY].iloc[-1]
URL = "/api/v1/instruments/AAA/actions"


def assert_same_risk(signals, plain, within=1e-6):
    for day in (DAY, LAST):
        for name in ("close_return", "volatility"):
            assert float(signals[day][name]) == approx(float(plain[day][name]), abs=within)


@pytest.mark.parametrize("factor", [0.8, 0.75, 0.55, 0.44, 0.15])
def test_an_overnight_crash_is_a_loss_although_the_day_looks_normal(lite, factor):
    signals = lite.scanned(rescaled(CALM, DAY, factor))
    day, limit = signals[DAY], float(signals["2025-11-19"]["var_99"])
    assert (day["status"], day["position"], day["loss_alert"]) == ("normal", "1", "true")
    assert float(day["overnight_gap"]) == approx(factor - 1, abs=0.01)
    assert sorted(lite.summaries(DAY)) == ["loss", "split"]
    text = lite.summaries(DAY)["loss"]
    assert text.startswith(f"Down {-float(day['close_return']):.1%} from the last close (")
    assert f"overnight). A loss beyond {limit:.1%} was expected on 1 day in 100." in text
    assert (day["risk_level"], "may be a distribution" in text) == ("elevated", True)


def test_a_halted_day_says_until_when_it_traded(lite):
    frame = with_slide(CALM, DAY, -0.5)
    lite.scanned(frame[~on(frame, DAY) | (frame.timestamp < f"{DAY} 11:00")])
    text = lite.summaries(DAY)["loss"]
    assert ("traded only until 11:00" in text, "distribution" in text) == (True, False)


def test_a_crash_before_the_first_forecast_is_not_silent(lite):
    lite.scanned(rescaled(rescaled(CALM, "2025-10-03", 0.95), "2025-10-06", 0.8))
    assert lite.summaries("2025-10-03") == {}
    assert "too few days" in lite.summaries("2025-10-06")["loss"]


def test_a_fall_across_a_missing_day_says_so(lite):
    lite.scanned(rescaled(CALM, DAY, 0.9)[~on(CALM, "2025-11-19")])
    assert "from the last close, 2 trading days ago." in lite.summaries(DAY)["loss"]


@pytest.mark.parametrize(
    ("ratio", "text", "otherwise"), [(2, "2:1", "loss of"), (0.1, "1:10", "gain of")]
)
def test_a_clean_split_raises_only_split_until_it_is_confirmed(world, ratio, text, otherwise):
    plain = world.scanned(CALM, "PLAIN")
    assert_same_risk(world.scanned(rescaled(CALM, DAY, 1 / ratio)), plain)
    ((kind, summary),) = world.summaries(DAY).items()
    assert (kind, f"If it was no split, this is a {otherwise}" in summary) == ("split", True)
    command = summary.split("`")[1]
    assert command == f"rangewatch actions split AAA {DAY} {text}"
    world.run(*command.split()[1:])
    world.run("scan")
    assert (world.summaries(DAY), world.signals()[DAY]["suspected_split"]) == ({}, "false")
    assert_same_risk(world.signals(), plain)
    assert f"{DAY}  split  {text}" in world.run("actions", "list")
    world.run("verify")


def test_saying_that_there_was_no_split_makes_it_a_loss(lite):
    lite.scanned(rescaled(CALM, DAY, 0.5))
    lite.run("actions", "split", "AAA", DAY, "1:1")
    lite.run("scan")
    assert lite.alerts_on(DAY) == [("split", "retracted"), ("loss", "open")]
    assert lite.signals()[LAST]["risk_level"] == "elevated"


def test_a_crash_on_the_day_of_a_split_raises_both(lite):
    lite.scanned(rescaled(with_slide(CALM, DAY), DAY, 0.25))
    assert "net of a suspected 4-for-1 split" in lite.summaries(DAY)["loss"]
    assert "split" in lite.summaries(DAY)


def test_a_late_distribution_revises_the_day_and_retracts_its_alert(world, fake):
    receiver = fake(lambda _: "ok")
    target = {"name": "desk", "url": receiver.url, "format": "slack", "symbols": ["AAA"]}
    world.configure(webhooks=[target | {"kinds": ["loss"]}])
    world.set_time(f"{DAY} 12:00")
    world.scanned(CALM, "PLAIN")
    world.scanned(rescaled(CALM, DAY, 0.95))
    world.set_time(f"{LAST} 22:00")
    world.tick()
    plain, client, said_at = world.signals("PLAIN"), world.serve(), world.now.isoformat()
    world.advance(hours=1)
    payout = {"date": DAY, "kind": "distribution", "value": 0.05 * LAST_CLOSE}
    assert client.post(URL, json=payout).status_code == 201
    world.tick()
    assert_same_risk(world.signals(), plain)
    assert [json.loads(call.body)["text"][:15] for call in receiver.calls] == [
        "*AAA loss alert",
        "*Retracted: AAA",
    ]
    (then,) = items(client, "/signals", symbol="AAA", as_of=said_at, **{"from": DAY, "to": DAY})
    assert (then["loss_alert"], then["revision"]) == (True, 1)
    assert items(client, "/instruments/AAA/actions") == [payout | {"source": "user"}]
    assert [client.delete(f"{URL}/{DAY}").status_code for _ in range(2)] == [204, 404]
    world.run("scan")
    assert "loss" in world.summaries(DAY)


@pytest.mark.parametrize("ratio", ["4:1", "1:10"])
def test_a_split_that_the_prices_are_already_adjusted_for_makes_up_no_move(lite, ratio):
    plain = lite.scanned(CALM)
    lite.run("actions", "split", "AAA", DAY, ratio)
    lite.run("scan")
    assert_same_risk(lite.signals(), plain)
    assert "may be adjusted" in lite.signals()[DAY]["notes"]


def test_a_split_on_a_day_without_bars_counts_on_the_next(lite):
    lite.scanned(rescaled(CALM, DAY, 0.8)[~on(CALM, DAY)])
    lite.run("actions", "split", "AAA", DAY, "5-for-4")
    lite.run("scan")
    assert lite.alerts_on(LAST) == [("loss", "retracted"), ("split", "retracted")]


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (f"split AAA {DAY} two", "not a ratio"),
        (f"split AAA {DAY} 1:0", "not a ratio"),
        (f"split AAA {DAY} 0:1", "a split is from"),
        ("split AAA 2025-11-22 2:1", "no trading day"),
        (f"distribution AAA {DAY} 5000", "not less than the last close"),
        (f"distribution AAA {DAY} nan", "finite"),
        (f"remove AAA {DAY}", "has no split or distribution"),
    ],
)
def test_a_bad_entry_names_its_cause(lite, command, cause):
    lite.load(CALM[-78 * 3 :])
    result = lite.cli("actions", *command.split())
    assert (result.code, cause in result.err) == (1, True)
    assert lite.sql("SELECT * FROM corporate_actions") == []


WITH_ACTIONS = rescaled(rescaled(CALM, DAY, 0.95), LAST, 10)
REPORTED = [(DAY, "distribution", 0.05 * LAST_CLOSE), (LAST, "split", 0.1)]


@pytest.mark.parametrize("vendor", ["alpaca", "yahoo"])
def test_vendors_report_them_and_never_override_a_user(lite, fake, vendor):
    server = fake(vendors.alpaca(WITH_ACTIONS, actions=REPORTED))
    lite.configure(alpaca_url=server.url, alpaca_key_id="id", alpaca_secret_key="secret")
    lite.set_time(f"{LAST} 23:00")
    plain = lite.scanned(CALM, "PLAIN")
    lite.watch(provider=vendor)
    lite.run("actions", "split", "AAA", LAST, "0.1001")
    lite.tick(yahoo_history=vendors.yahoo(WITH_ACTIONS, REPORTED))
    assert_same_risk(lite.signals(), plain, within=0.002)
    assert lite.summaries(DAY) == lite.summaries(LAST) == {}
    stored = items(lite.serve(), "/instruments/AAA/actions")
    assert [(action["value"], action["source"]) for action in stored] == [
        (0.1001, "user"),
        (approx(0.05 * LAST_CLOSE), vendor),
    ]


def test_bars_are_kept_when_alpacas_actions_fail(lite, fake):
    server = fake(lambda call: (404, "") if "actions" in call.path else vendors.alpaca(CALM)(call))
    lite.configure(alpaca_url=server.url, alpaca_key_id="id", alpaca_secret_key="secret")
    lite.set_time(f"{LAST} 23:00")
    lite.watch(provider="alpaca")
    lite.run("fetch")
    assert_stored(lite, CALM)
    assert "splits and distributions could not be fetched" in lite.run("status")


def test_it_all_shows_in_the_api_the_export_sql_and_status(world):
    world.set_time(f"{LAST} 23:00")
    exported = world.scanned(rescaled(CALM, LAST, 0.8))[LAST]
    (signal,) = items(world.serve(), "/signals/latest")
    names = ["close_return", "volatility", "var_99", "var_975", "es_975", "risk_ratio", "exposure"]
    columns = ", ".join([*names, "risk_level", "loss_alert"])
    (row,) = world.sql(f"SELECT {columns} FROM signals_v1 WHERE date = '{LAST}'")
    assert [*row] == [signal[name] for name in names] + ["elevated", True]
    assert pd.Series(exported)[names].astype(float).tolist() == approx(row[:-2])
    status = world.run("status")
    assert f"(loss)  elevated  {signal['var_99']:.1%}" in status
    assert f"AAA: {world.summaries(LAST)['loss']}" in status


def test_a_crash_on_the_night_of_a_reverse_split_is_a_loss(lite):
    lite.scanned(rescaled(CALM, DAY, 4 * 0.85))
    lite.run("actions", "split", "AAA", DAY, "1:4")
    lite.run("scan")
    assert float(lite.signals()[DAY]["overnight_gap"]) == approx(-0.15, abs=0.01)
    assert sorted(lite.summaries(DAY)) == ["loss", "split"]
