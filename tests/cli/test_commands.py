import json
import subprocess
import sys

import pytest

from tests.support.market import as_csv, bars
from tests.support.servers import free_port
from tests.support.world import items


@pytest.mark.unmigrated
def test_from_add_to_remove(world):
    world.run("add", "sim", "--provider", "simulated", "--window", 15, "-p", "n_starts=5")
    world.run("scan")
    assert world.run("list").splitlines()[1].split()[:5] == [
        "SIM",
        "XNYS",
        "simulated",
        "none",
        "15",
    ]
    assert world.run("status").splitlines()[1].split()[2] == "2026-12-18"
    assert world.run("export", "bars").startswith("timestamp,open,high,low,close,volume\n")
    assert {row["simulated"] for row in world.export("signals")} == {"true"}
    assert "78 bars unchanged" in world.cli("fetch", "--since", "2026-12-18").err
    world.run("remove", "SIM")
    assert "Nothing is watched" in world.cli("list").err


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("add AAA --provider none", "already watched"),
        ("add BBB --calendar MOON", "Unknown calendar 'MOON'"),
        ("add BBB --provider bloomberg", "Unknown provider"),
        ("add BBB --provider sina", "Chinese symbols only"),
        ("add =cmd()", "is not a symbol"),
        ("set AAA --window 3", "window: Input should be greater than or equal to 10"),
        ("set AAA -p colour=red", "The parameters are window"),
        ("set AAA -p rule=rate -p rate=0.001", "would never flag"),
        ("set AAA --provider simulated", "has real bars"),
        ("scan BBB", "BBB is not watched"),
        ("fetch --since yesterday", "not a date"),
        ("import nowhere.csv --symbol AAA", "No such file"),
        ("import a.csv", "--symbol"),
        ("import a.csv --symbol AAA --calendar XSHG", "is on the XNYS calendar"),
        ("import a.csv --symbol AAA --timezone Mars", "not a zone"),
        ("serve --host 0.0.0.0", "--allow-no-key"),
        ("webhooks test nobody", "No webhook target"),
        ("keys revoke nobody", "No active key"),
    ],
)
def test_a_failure_names_its_cause(lite, command, cause):
    (lite.folder / "a.csv").write_bytes(as_csv(bars("2025-03-03")))
    lite.load(bars("2025-03-03"))
    result = lite.cli(*command.split())
    assert (result.code, result.out) == (1, "")
    assert cause in result.err
    assert "unexpected" not in result.err


@pytest.mark.parametrize(
    ("setting", "value", "cause"),
    [
        ("database_url", "mysql://me:hunter2@127.0.0.1/x", "RANGEWATCH_DATABASE_URL must be"),
        ("database_url", "postgresql://me:hunter2@127.0.0.1:{port}/x", "database is running"),
        ("tick_seconds", "hunter2", "RANGEWATCH_TICK_SECONDS"),
        ("webhooks", '[{"name": "a", "url": "ftp://hunter2"}]', "RANGEWATCH_WEBHOOKS.0: url"),
        ("webhooks", "hunter2", "valid JSON"),
    ],
)
def test_a_bad_setting_is_named_and_not_echoed(lite, setting, value, cause):
    lite.configure(**{setting: value.replace("{port}", str(free_port()))})
    result = lite.cli("list")
    assert (result.code, cause in result.err, "hunter2" in result.err) == (1, True, False)


def test_a_refused_file_does_not_stop_the_others(lite):
    (lite.folder / "a.csv").write_bytes(b"nothing")
    (lite.folder / "b.csv").write_bytes(as_csv(bars("2025-03-03")))
    result = lite.cli("import", "a.csv", "b.csv", "--symbol", "AAA", "--json")
    assert (result.code, json.loads(result.out)[0]["stored"]) == (1, 78)


def test_help_needs_no_heavy_import():
    program = (
        "import sys, app.cli.main; print({'numpy', 'sqlalchemy', 'pydantic'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"


@pytest.mark.slow
def test_the_demo_serves_a_simulated_market_from_its_own_database(lite):
    process, client = lite.spawn_server(command="demo")
    latest = items(client, "/signals/latest")
    assert len(latest) == 14
    assert all(signal["simulated"] for signal in latest)
    briefing = client.get("/api/v1/briefings/XNYS/latest").json()
    found = {
        finding["symbol"]: (finding["kinds"], finding["sharing"]["scope"])
        for finding in briefing["findings"]
    }
    assert "loss" in found["SIM-BANKS"][0] and found["SIM-BANKS"][1] == "shared"
    assert "short_event" in found["SIM-GOLD"][0] and found["SIM-GOLD"][1] == "own"
    assert found["SIM-GROWTH"] == (["split"], "own")
    assert [problem["symbols"] for problem in briefing["data_problems"]] == [["SIM-FRONTIER"]]
    by_symbol = {signal["symbol"]: signal for signal in latest}
    assert min(latest, key=lambda signal: signal["var_99"])["symbol"] == "SIM-BONDS"
    assert by_symbol["SIM-GOLD"]["day_return"] > 0.005
    assert briefing["headline"].startswith("Core lost")
    assert items(client, "/alerts", kind="downside")
    core = client.get("/api/v1/portfolios/Core").json()
    assert all(holding["shares"] for holding in core["holdings"])
    assert [alert["date"] for alert in items(client, "/alerts", kind="limit")] == [briefing["date"]]
    assert client.get("/api/v1/portfolios/Core/backtest").json()["traffic_light"]["zone"] == "green"
    today = {row["symbol"]: row["status"] for row in items(client, "/today")}
    assert (today["SIM-COIN"], today["SIM-TOKENS"]) == ("past_limit", "within_limit")
    assert "portfolio:Coins" in today and client.get("/briefings/24/7/latest").is_success
    assert f"Dashboard: {client.base_url}" in lite.log
    assert f"RANGEWATCH_DATABASE_URL=sqlite:///{lite.folder}/rangewatch-demo.db" in lite.log
    assert lite.sql("SELECT * FROM instruments") == []
    process.terminate()
    assert process.wait() == 0
