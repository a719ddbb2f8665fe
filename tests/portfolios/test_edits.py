"""Edits lose nothing: their dates, their history, undoing them, selling out, and trying a trade."""

import json

import pytest
from pytest import approx

from tests.portfolios.test_signals import (
    AAA,
    BBB,
    CRASH,
    DAY,
    EVE,
    LAST,
    SINCE,
    close_of,
    closes,
    hold,
    shown,
)
from tests.support.market import bars, on, rescaled
from tests.support.world import World, items


def figures(world):
    names = ("value", "profit", "var_99", "var_limit", "loss_alert")
    return {day: [row[name] for name in names] for day, row in closes(world).items()}


def test_a_backdated_limit_leaves_the_dated_holdings(world):
    hold(world, "AAA=100")
    world.run("portfolio", "set", "Core", "BBB=7", "--since", DAY)
    before = closes(world)
    world.run("portfolio", "set", "Core", "--limit", 20_000, "--since", "2025-11-05")
    after = closes(world)
    assert [row["value"] for row in after.values()] == [row["value"] for row in before.values()]
    assert [after[day]["var_limit"] for day in ("2025-11-04", "2025-11-05")] == ["", "20000"]


def test_undo_takes_back_each_change_in_turn_and_history_keeps_them(world):
    hold(world, "AAA=100")
    steps = [figures(world)]
    for edit in (
        ["BBB=7", "--since", DAY, "--limit", 50],
        ["--limit", 9, "--since", "2025-11-05"],
        ["AAA=1", "BBB=1", "--since", "2025-10-28"],
        ["--since", "2025-11-10"],
        ["AAA=0"],
    ):
        world.run("portfolio", "set", "Core", *edit)
        steps.append(figures(world))
    for earlier in steps[-2::-1]:
        world.run("portfolio", "undo", "Core")
        assert figures(world) == earlier
    assert "cannot be undone" in world.cli("portfolio", "undo", "Core").err
    history = world.run("portfolio", "history", "Core")
    assert (history.count("Undone on"), world.cli("verify").code) == (5, 0)
    assert "BBB: from none to 7 shares." in history
    assert f"This replaces the later holdings of {SINCE}, {DAY}." in history


def test_a_repeated_edit_is_one_step_to_undo(lite):
    hold(lite, "AAA=100")
    for _ in range(2):
        lite.run("portfolio", "set", "Core", "AAA=5", "--limit", 10)
    assert len(json.loads(lite.run("portfolio", "history", "Core", "--json"))["items"]) == 2


def test_undo_does_not_bring_back_a_removed_instrument(lite):
    hold(lite, "AAA=100", "BBB=1")
    lite.run("portfolio", "set", "Core", "AAA=100", "--since", DAY)
    lite.run("remove", "BBB")
    assert "has since been removed" in lite.cli("portfolio", "undo", "Core").err


@pytest.mark.parametrize("is_new", [False, True])
@pytest.mark.parametrize("amount", ["BBB=5", "BBB=value:500"])
def test_holdings_may_be_set_before_or_after_that_days_bars(tmp_path, is_new, amount):
    def evening(order):
        with World(tmp_path / order[0]) as world:
            world.set_time(f"{DAY} 22:00")
            for symbol, frame in {"AAA": CRASH, "BBB": BBB}.items():
                world.scanned(frame[frame.timestamp < DAY], symbol)
            if not is_new:
                world.run("portfolio", "set", "Core", "AAA=1000", "--since", SINCE)
            for step in order:
                if step == "holdings":
                    world.run("portfolio", "set", "Core", amount, "--limit", 1)
                    assert shown(world)["signal"] is not None
                else:
                    world.load(CRASH[on(CRASH, DAY)])
                    world.load(BBB[on(BBB, DAY)], "BBB")
            world.run("scan")
            assert world.cli("verify").code == 0
            standing = [sorted(world.summaries(day, "portfolio:Core")) for day in (EVE, DAY)]
            return figures(world), standing

    first, standing = evening(["holdings", "bars"])
    assert (first, standing) == evening(["bars", "holdings"])
    if not is_new:
        assert float(first[DAY][1]) == approx(1000 * (close_of(CRASH, DAY) - close_of(CRASH, EVE)))


def test_a_portfolio_that_is_sold_out_has_no_more_signals_until_it_buys(world):
    hold(world, "AAA=100", frames={"AAA": CRASH})
    world.run("portfolio", "set", "Core", "AAA=0", "--since", EVE, "--limit", 1)
    sale, (sold,) = closes(world)[EVE], shown(world)["sold"]
    assert (max(closes(world)), sale["value"], sale["var_99"]) == (EVE, "0", "0")
    assert (sold["symbol"], sold["profit"]) == ("AAA", float(sale["profit"]))
    assert world.summaries(DAY, "portfolio:Core") == {}
    assert "has held nothing since" in world.run("portfolio", "show", "Core")
    assert "sold out" in world.run("portfolio", "list")
    client = world.serve()
    assert client.get(f"/api/v1/briefings/XNYS/{DAY}").json()["portfolios"] == []
    assert client.get("/portfolios/Core").status_code == 200
    world.run("portfolio", "set", "Core", "AAA=5")
    assert (closes(world)[LAST]["profit"], shown(world)["pending"]) == ("", False)
    assert world.cli("verify").code == 0


def test_a_dry_run_prints_the_changes_and_stores_nothing(world):
    hold(world, "AAA=100", "BBB=3")
    tables = ("holdings", "portfolio_changes", "instruments", "portfolio_limits", "portfolios")
    before = [world.sql(f"SELECT * FROM {table}") for table in tables]
    edit = ["portfolio", "set", "Core", "AAA=150", "NEW=-2", "--limit", 900, "--no-fetch"]
    printed = world.run(*edit, "--dry-run")
    assert printed.splitlines() == [
        "AAA: from 100 shares to 150 shares.",
        "BBB: from 3 shares to none.",
        "NEW: from none to -2 shares.",
        "Risk limit: from none to 900.",
    ]
    reply = world.serve().put("/api/v1/portfolios/Other?dry_run=true", json={"holdings": {"X": 1}})
    assert reply.json()["changes"] == ["X: from none to 1 share."]
    assert [world.sql(f"SELECT * FROM {table}") for table in tables] == before
    assert world.run(*edit).startswith(printed)


def test_each_holding_has_its_profit(lite):
    signal = hold(lite, "AAA=100", "BBB=-40")[LAST]
    true = {
        symbol: shares * (close_of(frame, LAST) - close_of(frame, DAY))
        for symbol, shares, frame in (("AAA", 100, AAA), ("BBB", -40, BBB))
    }
    assert {line["symbol"]: line["profit"] for line in shown(lite)["holdings"]} == approx(true)
    assert float(signal["profit"]) == approx(sum(true.values()))


@pytest.mark.parametrize(
    ("trade", "result"),
    [(["AAA=-50", "BBB=7"], ["AAA=150", "BBB=7"]), (["AAA=-200", "BBB=1"], ["BBB=1"])],
)
def test_a_trade_is_tried_on_top_of_the_shares_held_today(lite, trade, result):
    hold(lite, "AAA=100", frames={"AAA": rescaled(AAA, DAY, 0.5), "BBB": BBB})
    lite.run("actions", "split", "AAA", DAY, "2:1")
    lite.run("portfolio", "set", "Core", "--limit", 1)
    lite.run("scan")
    on_top, whole = (
        json.loads(lite.run("portfolio", "what-if", *words, "--json"))
        for words in (["--on", "core", *trade], result)
    )
    assert (on_top["holdings"], on_top["var_99"]) == (whole["holdings"], approx(whole["var_99"]))
    assert on_top["before"]["var_99"] == shown(lite)["signal"]["var_99"]
    assert "over its risk limit of 1.00" in lite.run("portfolio", "what-if", "--on", "Core", *trade)


@pytest.mark.parametrize(("name", "in_a_path"), [("401(k)", "401(k)"), ("60/40", "60%2F40")])
def test_names_with_brackets_and_slashes_work_everywhere(lite, name, in_a_path):
    lite.scanned(CRASH)
    client, url = lite.serve(), f"/api/v1/portfolios/{in_a_path}"
    for shares in (1, 2):
        client.put(url, json={"holdings": {"AAA": shares}, "since": SINCE}).raise_for_status()
    assert client.post(f"{url}/undo").json()["description"] == ["AAA: from 1 share to 2 shares."]
    assert client.get(url).json()["name"] == shown(lite, name)["name"] == name
    for part in ("/signals", "/backtest", "/history"):
        assert client.get(url + part).status_code == 200
    assert client.get(f"/portfolios/{in_a_path}").status_code == 200
    assert items(client, "/alerts", symbol=f"portfolio:{name}")
    assert client.delete(url).status_code == 204


@pytest.mark.parametrize("name", ["a/signals", "a/", "a//b", "a/../b"])
def test_a_name_that_would_lead_to_another_address_is_refused(lite, name):
    assert "web address" in lite.cli("portfolio", "set", name, "AAA=1", "--no-fetch").err


@pytest.mark.parametrize(("answer", "shares"), [("2:1", 200), ("1:1", 100)])
def test_shares_that_are_retyped_over_an_unanswered_jump_stay_the_old_shares(world, answer, shares):
    hold(world, "AAA=100", frames={"AAA": rescaled(AAA, DAY, 0.5), "BBB": BBB})
    value = shown(world)["signal"]["value"]
    for other in ("BBB=1", "BBB=0"):
        world.run("portfolio", "set", "Core", "AAA=100", other)
    world.run("portfolio", "undo", "Core")
    assert shown(world)["holdings"][0]["value"] == value
    world.run("actions", "split", "AAA", DAY, answer)
    world.run("scan")
    assert shown(world)["holdings"][0]["shares"] == shares


@pytest.mark.parametrize("ratio", [2, 1.37])
@pytest.mark.parametrize("stored_first", ["all", "all but its day", "the days before"])
def test_retyped_shares_are_split_in_whichever_order_the_bars_come(lite, ratio, stored_first):
    frame = rescaled(AAA, DAY, 1 / ratio)
    first = {"all": frame, "all but its day": frame[~on(frame, DAY)]}
    lite.set_time(f"{DAY if stored_first == 'the days before' else LAST} 23:00")
    before = frame[frame.timestamp < DAY]
    hold(lite, "AAA=100", frames={"AAA": first.get(stored_first, before), "BBB": before})
    lite.run("portfolio", "set", "Core", "AAA=100", "BBB=1")
    lite.set_time(f"{LAST} 23:00")
    lite.load(frame)
    lite.run("actions", "split", "AAA", DAY, f"{100 * ratio:g}:100")
    lite.run("scan")
    assert shown(lite)["holdings"][0]["shares"] == approx(100 * ratio)
    lite.run("portfolio", "set", "Core", "AAA=100", "BBB=1")  # a sale, and no retry
    assert shown(lite)["holdings"][0]["shares"] == 100


def test_a_sale_on_a_missing_day_says_in_its_headline_what_is_not_counted(lite):
    hold(lite, "AAA=1000", "BBB=1", frames={"AAA": CRASH[~on(CRASH, DAY)], "BBB": BBB})
    lite.run("portfolio", "set", "Core", "BBB=1", "--since", DAY)
    assert ", not counting AAA. On 1 day" in closes(lite)[DAY]["summary"]


def test_a_date_alone_is_refused_once_all_is_sold(lite):
    hold(lite, "AAA=1")
    lite.run("portfolio", "set", "Core", "AAA=0")
    assert "holds nothing" in lite.cli("portfolio", "set", "Core", "--since", SINCE).err


def test_the_sale_of_a_fund_that_was_retired_long_ago_dates_from_the_last_close(lite):
    lite.set_time("2025-09-30 23:00")
    lite.watch(provider="folder")
    lite.load(bars("2025-08-01", "2025-09-30"))
    lite.run("portfolio", "set", "Core", "AAA=100", "--no-fetch")
    lite.run("retire", "AAA")
    lite.set_time("2025-12-10 23:00")
    lite.run("portfolio", "set", "Core", "AAA=0", "--no-fetch")
    dates = lite.sql("SELECT since FROM portfolio_changes ORDER BY id")
    assert dates == [("2025-09-30",), ("2025-12-10",)]
