"""Setting holdings, from the terminal and the API."""

import pytest
from pytest import approx

from tests.portfolios.test_signals import AAA, CRASH, DAY, LAST, close_of, closes, hold, shown
from tests.support.market import on, rescaled, with_slide
from tests.support.world import ROOT, items

URL = "/api/v1/portfolios/Core"


def stated(world):
    return {holding["symbol"]: holding["shares"] for holding in shown(world)["stated"]}


@pytest.mark.parametrize(
    ("name", "expected", "words"),
    [
        ("holdings_shares.csv", {"AAA": 1300, "BBB": 10.5, "CCC": -300}, "AAA 12/19/2025"),
        ("holdings_chinese.txt", {"510300": 20_000, "159915": 5000}, "2 holdings"),
    ],
)
def test_the_shared_cases(lite, name, expected, words):
    if not (path := ROOT.parent / "shared/cases" / name).exists():
        pytest.skip("needs ../shared/cases")
    result = lite.cli("portfolio", "set", "Core", "--from", path, "--no-fetch")
    assert (stated(lite), words in result.err) == (expected, True)


def test_lots_are_summed_and_new_symbols_are_watched(world, tmp_path):
    rows = [
        "Ticker;Quantity",
        "AMEX:SPY;1.200,5",
        "SPY.US;-200",
        "QQQ;3",
        "QQQ;-3",
        "Total;1.000,5",
    ]
    (path := tmp_path / "positions.csv").write_text("\n".join(rows))
    world.run("portfolio", "set", "Core", "--from", path, "IWM=-5", "--no-fetch")
    assert stated(world) == {"IWM": -5, "SPY": 1000.5}
    assert "has no signal yet" in world.run("portfolio", "show", "Core")
    assert "no signal yet" in world.run("portfolio", "list")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["Core", "SPY=1", "510300=1"], "SPY on XNYS; 510300 on XSHG"),
        (["Core", "SPY=1", "QQQ=many"], "'many' is not an amount"),
        (["Core", "SPY=nan"], "not an amount"),
        (["Core", "SPY=1,5"], "not an amount"),
        (["Core", "SPY"], "SYMBOL=SHARES"),
        (["Core", "SPY=0"], "at least one holding"),
        (["Core", "SPY=1", "SPY=value:5"], "both in shares and as a value"),
        (["Core", "SPY=1", "--since", "2030-01-02"], "2030-01-02 is not"),
        (["Core", "SPY=1", "--limit", "-4"], "above 0"),
        (["Core", "--limit", "4"], "Give its holdings"),
        (["=cmd()", "SPY=1"], "is no name"),
    ],
)
def test_bad_holdings_store_nothing(lite, arguments, words):
    result = lite.cli("portfolio", "set", *arguments, "--no-fetch")
    assert (result.code, words in result.err) == (1, True), result.err
    assert lite.sql("SELECT id FROM instruments UNION SELECT id FROM portfolios") == []


def test_an_instrument_can_be_removed_only_once_it_is_sold(world):
    hold(world, "AAA=1", "BBB=1")
    assert "BBB is held in Core" in world.cli("remove", "BBB").err
    assert world.serve().delete("/api/v1/instruments/BBB").status_code == 409
    world.run("portfolio", "set", "Core", "AAA=1", "--since", DAY)
    before = closes(world)
    world.run("remove", "BBB")
    world.run("set", "AAA", "--gamma", 3)
    world.run("scan")
    assert (closes(world), world.cli("verify").code) == (before, 0)
    world.run("portfolio", "remove", "Core")
    world.run("remove", "AAA")


def test_the_api_tries_saves_and_deletes(world):
    world.scanned(AAA)
    client, body = world.serve(), {"holdings": [{"symbol": "aaa", "shares": 10}]}
    tried = client.post("/api/v1/what-if", json=body).json()
    assert (tried["value"], items(client, "/portfolios")) == (approx(10 * close_of(AAA, LAST)), [])
    saved = client.put(URL, json={"holdings": {"AAA": 10}, "since": DAY, "limit": 5e3}).json()
    assert (saved["signal"]["var_99"], saved["holdings"]) == (tried["var_99"], tried["holdings"])
    saved = client.put(URL, content="symbol,value,type\nAAA,500,ETF\nCash,20,Cash").json()
    assert (saved["signal"]["value"], saved["limit"], len(saved["notes"])) == (500, 5e3, 1)
    assert client.get(f"{URL}/backtest").json()["var_99"]["days"] == 1
    assert client.get(f"{URL}/signals?format=csv").text.count("\n") == 3
    assert world.sql(f"SELECT portfolio, value FROM portfolios_v1 WHERE date = '{LAST}'") == [
        ("Core", 500)
    ]
    assert [client.delete(URL).status_code, client.get(URL).status_code] == [204, 404]


@pytest.mark.parametrize(
    "body",
    [
        '{"holdings": []}',
        '{"holding": {}}',
        '{"holdings": {"AAA": true}}',
        "[1]",
        "{",
        "",
        '{"holdings": {"AAA": 1e999}}',
        '{"holdings": {"AAA": 1, "NEW": 1}}',
    ],
)
def test_what_if_refuses_what_it_cannot_answer(lite, body):
    lite.scanned(AAA)
    assert lite.serve().post("/api/v1/what-if", content=body).status_code in (400, 422)


def test_a_read_key_may_try_holdings_but_not_save_them(lite):
    lite.scanned(AAA)
    key = lite.run("keys", "create", "reader", "--scope", "read").strip()
    options = {"json": {"holdings": {"AAA": 1}}, "headers": {"x-api-key": key}}
    client = lite.serve()
    assert client.post("/api/v1/what-if", **options).status_code == 200
    assert client.put(URL, **options).status_code == 403


def test_a_long_export_is_not_cut_off_by_the_limit_for_forms(lite):
    lite.scanned(AAA)
    client, sheet = lite.serve(), "symbol,shares\n" + "AAA,1\n" * 15_000
    assert client.put(URL, content=sheet).json()["stated"][0]["shares"] == 15_000
    assert client.post("/api/v1/what-if", content=sheet).status_code == 200


@pytest.mark.parametrize(
    ("sheet", "words"),
    [
        (
            "Trade Date,Action,Symbol,Quantity\n2025-01-02,Buy,SPY,9\n2025-02-03,Sell,SPY,9",
            "a trade",
        ),
        ("Symbol,Shares\nSPY,1,000\nQQQ,5", "more cells"),
        ("Symbol,Side,Shares\nSPY,maybe,5", "neither long nor short"),
        ("Code,Units held,Price (pence)\nTSCO,10,450", "--calendar"),
        ("Symbol,Currency,Quantity\nSPY,USD,1\nSAN,EUR,10", "in EUR"),
    ],
)
def test_a_file_that_could_be_misread_is_refused(lite, sheet, words):
    (path := lite.folder / "positions.csv").write_text(sheet)
    assert words in lite.cli("portfolio", "set", "Core", "--from", path, "--no-fetch").err
    assert lite.sql("SELECT id FROM portfolios") == []


def test_a_change_is_not_dated_before_the_last_signal(lite):
    before = hold(lite, "AAA=100", frames={"AAA": CRASH, "BBB": AAA[AAA.timestamp < DAY]})
    lite.run("portfolio", "set", "Core", "BBB=1")
    assert (shown(lite)["since"], closes(lite)[DAY]) == (LAST, before[DAY])


@pytest.mark.parametrize("amount", ["100", "value:5000"])
@pytest.mark.parametrize("since", ["2025-10-31", LAST])
def test_another_date_alone_keeps_todays_holdings_across_a_split(lite, amount, since):
    hold(lite, f"AAA={amount}", frames={"AAA": rescaled(AAA, DAY, 0.5)})
    value = shown(lite)["signal"]["value"]
    lite.run("portfolio", "set", "Core", "--since", since)
    assert (shown(lite)["since"], shown(lite)["signal"]["value"]) == (since, approx(value))


def test_shares_given_on_a_missing_day_are_net_of_its_split(lite):
    split = rescaled(AAA, DAY, 0.5)
    hold(lite, "AAA=100", "BBB=1", frames={"AAA": split[~on(split, DAY)], "BBB": AAA})
    lite.run("actions", "split", "AAA", DAY, "2:1")
    lite.run("portfolio", "set", "Core", "AAA=200", "BBB=1", "--since", DAY)
    assert shown(lite)["holdings"][0]["shares"] == 200


def test_the_close_of_a_sale_keeps_its_profit_and_follows_a_new_limit(lite):
    before = hold(lite, "AAA=1", "BBB=100", frames={"AAA": AAA, "BBB": with_slide(AAA, LAST)})
    lite.run("portfolio", "set", "Core", "AAA=1")
    lite.run("remove", "BBB")
    lite.run("portfolio", "set", "Core", "--limit", 0.01)
    assert closes(lite)[LAST]["profit"] == before[LAST]["profit"]
    assert sorted(lite.summaries(LAST, "portfolio:Core")) == ["limit", "loss"]
    assert (shown(lite)["pending"], lite.cli("verify").code) == (False, 0)
