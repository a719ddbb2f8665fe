"""What 1.2 added opens whole and goes on working: portfolios, their limits, and `analyze`."""

import json
import os
import subprocess
import sys

import pytest
from pytest import approx

from tests.notifications.test_webhooks import events, target
from tests.support.market import as_csv, bars, on, rescaled, with_slide
from tests.support.servers import eventually
from tests.support.world import items, stop
from tests.upgrade.test_upgrade import assert_holds_all_of, every_row

pytestmark = [
    pytest.mark.xdist_group("upgrade"),
    pytest.mark.unmigrated,
    pytest.mark.parametrize("release", ["1.2"], indirect=True),
]

BOUGHT, SPLIT, CHANGED, FALL = "2025-11-03", "2025-11-05", "2025-11-10", "2025-11-12"
EVE, LAST = "2025-11-13", "2025-11-14"
AAA = rescaled(bars("2025-09-15", LAST), SPLIT, 0.5)
AAA = rescaled(with_slide(AAA, FALL), EVE, 0.88)
BBB = bars("2025-09-15", LAST, symbol="BBB")
ANALYSIS = """
import json, rangewatch
analysis = rangewatch.analyze("AAA.csv", calendar="XNYS", window=20, min_window=10, n_starts=5)
tables = {name: getattr(analysis, name) for name in ("signals", "alerts")}
print(json.dumps({name: json.loads(table.to_json()) for name, table in tables.items()}))
assert analysis.backtest() and analysis.plot() and analysis.plot("2025-11-12")
"""


def answers(client):
    detail = client.get("/api/v1/portfolios/Core").json()
    return {
        "detail": {name: detail[name] for name in detail.keys() - {"pending", "worst_days"}},
        "signals": items(client, "/portfolios/Core/signals", as_of=f"{EVE}T23:00:00"),
        "alerts": items(client, "/alerts", symbol="portfolio:Core", as_of=f"{EVE}T23:00:00"),
    }


def test_portfolios_keep_their_dated_holdings_limits_and_figures(world, release, fake):
    def run(*arguments):
        assert world.spawn(*arguments, **release.variables).wait() == 0, world.log

    desk = fake(lambda _: "ok")
    world.configure(webhooks=[target(desk.url, kinds=["loss", "limit"])])
    world.set_time(f"{EVE} 23:00")
    for symbol, frame in {"AAA": AAA, "BBB": BBB}.items():
        (world.folder / f"{symbol}.csv").write_bytes(as_csv(frame[~on(frame, LAST)]))
    run("import", "AAA.csv", "BBB.csv")
    run("actions", "split", "AAA", SPLIT, "2:1")
    run("portfolio", "set", "Core", "AAA=100", "BBB=-20", "--since", BOUGHT, "--limit", 9000)
    run("portfolio", "set", "Core", "AAA=300", "BBB=value:500", "--since", CHANGED, "--limit", 5)
    server, client = world.spawn_server(**release.variables)
    eventually(lambda: items(client, "/deliveries", state="delivered"))
    before = answers(client)
    header = client.get("/api/v1/portfolios/Core/signals?format=csv").text.splitlines()[0]
    stop(server)
    assert {alert["kind"] for alert in before["alerts"]} == {"loss", "limit"}
    rows = every_row(world.url)

    world.run("list")
    assert_holds_all_of(every_row(world.url), rows)
    client = world.serve()
    assert_holds_all_of(answers(client), before)
    assert client.get("/api/v1/portfolios/Core/signals?format=csv").text.startswith(header)

    desk.calls.clear()
    world.advance(minutes=10)
    world.tick()
    world.run("verify")
    assert events(desk) == []
    now = {signal["date"]: signal for signal in items(client, "/portfolios/Core/signals")}
    figures = ("value", "profit", "var_99", "var_limit", "loss_alert")
    for old in before["signals"]:
        assert [now[old["date"]][name] for name in figures] == approx([old[n] for n in figures])
    assert_holds_all_of(answers(client)["signals"], before["signals"])

    world.set_time(f"{LAST} 23:00")
    world.load(with_slide(AAA, LAST, -0.2)[on(AAA, LAST)])
    world.load(BBB[on(BBB, LAST)], "BBB")
    world.tick()
    told = [(event["data"]["symbol"], event["data"]["kind"]) for event in events(desk)]
    assert sorted(told) == [("AAA", "loss"), ("portfolio:Core", "loss")]


def test_a_script_that_calls_analyze_gets_the_same_tables(release, tmp_path):
    def tables(variables):
        command = [sys.executable, "-c", ANALYSIS]
        return json.loads(subprocess.check_output(command, env=os.environ | variables))

    (tmp_path / "AAA.csv").write_bytes(as_csv(AAA))
    before, now = tables(release.variables), tables({})
    assert "loss" in before["alerts"]["kind"].values()
    for name in before:
        assert list(now[name])[: len(before[name])] == list(before[name])
    for column in ("status", "close_return", "var_99", "loss_alert"):
        assert now["signals"][column] == before["signals"][column]
    assert now["alerts"]["summary"] == before["alerts"]["summary"]
