import pytest

from tests.portfolios.test_signals import AAA, DAY, LAST, closes, hold, shown
from tests.support import vendors
from tests.support.market import assert_stored, rescaled


def test_a_renamed_fund_keeps_its_bars_actions_alerts_and_holdings(world):
    frame = rescaled(AAA, DAY, 0.5)
    before = hold(world, "AAA=100", "BBB=5", frames={"AAA": frame, "BBB": AAA})
    world.run("actions", "distribution", "AAA", "2025-10-15", 0.01)
    world.run("scan")
    ids = [row["id"] for row in world.export("alerts", "--symbol", "AAA")]
    world.configure(webhooks=[{"name": "desk", "url": "json://127.0.0.1:1", "symbols": ["aaa"]}])
    assert "the target desk lists AAA" in world.cli("rename", "aaa", "new").err
    assert_stored(world, frame, "NEW", within=1e-9)
    assert "2025-10-15" in world.run("actions", "list", "NEW")
    assert [row["id"] for row in world.export("alerts", "--symbol", "NEW")] == ids
    assert f"actions split NEW {DAY}" in world.summaries(DAY, "NEW")["split"]
    assert [holding["symbol"] for holding in shown(world)["holdings"]] == ["NEW", "BBB"]
    assert closes(world)[LAST]["value"] == before[LAST]["value"]
    assert (world.cli("verify").code, world.cli("status", "AAA").code) == (0, 1)


def test_the_days_that_the_old_ticker_missed_are_fetched(world, fake):
    vendor = fake(vendors.alpaca(AAA[AAA.timestamp < "2025-11-05"]))
    world.configure(alpaca_url=vendor.url, alpaca_key_id="id", alpaca_secret_key="key")
    world.watch(provider="alpaca")
    for day in ("2025-11-04", DAY):
        world.set_time(f"{day} 23:00")
        world.tick()
    vendor.answer = vendors.alpaca(AAA)
    world.run("rename", "AAA", "NEW")
    world.tick()
    assert_stored(world, AAA[AAA.timestamp < LAST], "NEW")


@pytest.mark.parametrize(
    ("new", "words"),
    [
        ("BBB", "already watched"),
        ("510050", "its symbol already"),
        ("a b", "not a symbol"),
        ("XYZ", "Chinese symbols only"),
    ],
)
def test_a_bad_new_symbol_changes_nothing(lite, new, words):
    lite.run("add", "510050", "BBB", "--no-fetch")
    assert words in lite.cli("rename", "510050", new).err
    assert lite.sql("SELECT symbol FROM instruments ORDER BY id") == [("510050",), ("BBB",)]
