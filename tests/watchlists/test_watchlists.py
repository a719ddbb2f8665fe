import io
import json

import pandas as pd
import pytest

from app.markets.calendar_names import calendar_names
from app.markets.symbols import _MARKETS, likely_calendar
from tests.support.market import bars, with_slide
from tests.support.world import items

SHEET = pd.DataFrame(
    {
        "Ticker": ["spy", "069500", "510050"],
        "Name": ["S&P 500, =the index", "KODEX 200", "华夏上证50交易型开放式指数基金"],
        "Calendar": ["", "XKRX", ""],
        "Provider": ["Folder", "", ""],
        "Tags": ["US; Equity", "asia", "asia,equity"],
    }
)
EXPECTED = [
    ("069500", "XKRX", "yahoo", "KODEX 200", ["asia"]),
    ("510050", "XSHG", "tencent", "华夏上证50交易型开放式指数基金", ["asia", "equity"]),
    ("SPY", "XNYS", "folder", "S&P 500, =the index", ["equity", "us"]),
]


def workbook():
    sink = io.BytesIO()
    SHEET.assign(Ticker=["spy", 69500, 510050]).to_excel(sink, index=False, startrow=2)
    return sink.getvalue()


SHEETS = {
    "csv": SHEET.to_csv(index=False).encode("utf-8-sig"),
    "semicolons": b"My funds\r\n" + SHEET.to_csv(index=False, sep=";").encode("gb18030"),
    "tabs": SHEET.to_csv(index=False, sep="\t").encode("utf-16"),
    "guarded": SHEET.assign(Ticker=["spy", '="069500"', "'510050"]).to_csv(index=False).encode(),
    "workbook": workbook(),
}


def watched(world, **filters):
    fields = ("symbol", "calendar", "provider", "name", "tags")
    return [
        tuple(map(fund.get, fields)) for fund in items(world.serve(), "/instruments", **filters)
    ]


@pytest.mark.parametrize("form", SHEETS)
def test_a_sheet_as_people_save_it(lite, form):
    (lite.folder / "list").write_bytes(SHEETS[form])
    lite.run("add", "--from", "list", "--no-fetch")
    assert watched(lite) == EXPECTED


@pytest.mark.parametrize(
    "text", ["SPY\nQQQ\n\n510050\n", "# My funds\nspy  # The index\nqqq\n510050", "SPY, QQQ 510050"]
)
def test_a_plain_list(lite, text):
    (lite.folder / "list").write_text(text)
    lite.run("add", "--from", "list", "--no-fetch")
    assert [fund[0] for fund in watched(lite)] == ["510050", "QQQ", "SPY"]


def test_names_without_a_header_are_not_taken_for_symbols(lite):
    (lite.folder / "list").write_text("SPY,Large Caps\nQQQ,Nasdaq\n")
    assert "header row" in lite.cli("add", "--from", "list", "--no-fetch").err
    assert watched(lite) == []


def test_adding_again_changes_nothing_and_a_bad_row_spares_the_rest(world):
    world.run("add", "SPY", "QQQ", "--no-fetch", "--tag", "core")
    before = world.sql("SELECT * FROM instruments")
    world.run("add", "SPY", "QQQ", "--provider", "none")
    assert world.sql("SELECT * FROM instruments") == before
    rows = "symbol,calendar\nSPY,XLON\nX.ZZ,\nIWM,MOON\n,XNYS\n69500,\nDIA,\nDIA,\n"
    (world.folder / "list").write_text(rows)
    result = world.cli("add", "--from", "list", "--no-fetch")
    named = [line.split(":")[1] for line in result.err.splitlines() if line.startswith("Error")]
    assert (result.code, named) == (
        1,
        [" line 3, X.ZZ", " line 4, IWM", " line 5, ", " line 6, 69500"],
    )
    assert [fund[:2] for fund in watched(world)] == [
        (name, "XNYS") for name in ("DIA", "QQQ", "SPY")
    ]


def test_the_api_takes_a_file_or_json(world):
    client = world.serve()
    assert len(client.post("/api/v1/watchlist", content=SHEETS["csv"]).json()["added"]) == 3
    many = [f"FUND{number}" for number in range(1500)]
    body = ["SPY", "not one", {"symbol": "QQQ", "tags": ["us"], "name": "x" * 99_000}, *many]
    reply = client.post("/api/v1/watchlist?provider=none&tag=bulk", json=body).json()
    assert (len(reply["added"]), reply["already_watched"]) == (1500, ["SPY"])
    assert [refusal["line"] for refusal in reply["refused"]] == [2, 3]
    assert watched(world, tag="ASIA") == EXPECTED[:2]


def test_tags_filter_lists_changes_and_targets(world, fake):
    receiver = fake(lambda _: "ok")
    target = {"name": "desk", "url": receiver.url, "format": "slack", "kinds": ["loss"]}
    world.configure(webhooks=[target | {"tags": ["Core_1"]}])
    world.set_time("2025-11-14 12:00")
    for symbol, tag in (("AAA", "core_1"), ("BBB", "corex1")):
        world.watch(symbol)
        world.run("set", symbol, "--add-tag", f"{tag},old", "--name", f"Fund {symbol}")
        world.load(with_slide(bars("2025-10-01", "2025-11-14"), "2025-11-14"), symbol)
    world.set_time("2025-11-14 23:00")
    world.tick()
    assert [json.loads(call.body)["text"][:4] for call in receiver.calls] == ["*AAA"]
    client = world.serve()
    for path in ("/signals", "/signals/latest", "/alerts", "/deliveries"):
        assert {item["symbol"] for item in items(client, path, tag="core_1")} == {"AAA"}
    assert client.get("/api/v1/alerts?tag=typo").status_code == 404
    for command in (["list"], ["status"], ["export", "signals"]):
        out = world.run(*command, "--tag", "core_1")
        assert ("AAA" in out, "BBB" in out) == (True, False)
    world.run("set", "--tag", "corex1", "--gamma", 3, "--remove-tag", "old")
    summaries = items(client, "/instruments")
    assert [(summary["parameters"]["gamma"], summary["tags"]) for summary in summaries] == [
        (2, ["core_1", "old"]),
        (3, ["corex1"]),
    ]


@pytest.mark.parametrize(
    ("symbol", "calendar"),
    [
        ("BOVA11.SA", "BVMF"),
        ("BBVAI.MC", "XMAD"),
        ("ES3.SI", "XSES"),
        ("XACT-OMXS30.ST", "XSTO"),
        ("^FTSE", "XLON"),
        ("^N225", "XTKS"),
        ("^GSPC", "XNYS"),
        ("BRK.B", "XNYS"),
        ("AMEX:SPY", "XNYS"),
        ("SPY.US", "XNYS"),
        ("T", "XNYS"),
        ("159915.SZ", "XSHG"),
    ],
)
def test_a_symbol_names_its_market(symbol, calendar):
    assert likely_calendar(symbol) == calendar


def test_every_market_has_a_calendar():
    assert _MARKETS.keys() <= set(calendar_names())


@pytest.mark.parametrize("symbol", ["ABC.QA", "^XYZ", "EURUSD=X", "BTC-USD", "ODD:ISF", "2800"])
def test_an_unknown_market_is_not_guessed(lite, symbol):
    assert "Give its --calendar" in lite.cli("add", symbol, "--no-fetch").err
    lite.run("add", symbol, "--calendar", "XLON", "--no-fetch")


def test_a_korean_code_is_not_sent_to_a_chinese_vendor(lite):
    assert "provider yahoo" in lite.cli("add", "069500", "--calendar", "XKRX", "--no-fetch").err
    assert "Chinese symbols only" in lite.cli("set", "069500", "--provider", "tencent").err


@pytest.mark.parametrize("content", [b"", b"\n\n", b",,\n,,\n", b"# only a comment\n"])
def test_an_empty_list_is_refused_in_words(lite, content):
    (lite.folder / "list.csv").write_bytes(content)
    result = lite.cli("add", "--from", lite.folder / "list.csv")
    assert (result.code, "unexpected" in result.err) == (1, False)
