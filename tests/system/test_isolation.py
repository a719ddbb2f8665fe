"""What goes wrong with one instrument, calendar or file is recorded there, and spares the rest."""

import os

import pytest

from app.fetching.providers.base import Transient
from app.jobs import worker_pool
from tests.support import vendors
from tests.support.market import as_csv, assert_stored, bars
from tests.support.world import items

LAST = "2025-11-14"
PAGES = ["/", "/healthz", "/readyz", "/metrics", "/runs", "/api/v1/instruments", "/api/v1/scans"]


@pytest.fixture
def two_markets(world):
    world.set_time(f"{LAST} 23:00")
    for symbol, name in (("510050", "XSHG"), ("AAA", "XNYS")):
        world.watch(symbol, "folder", name)
        world.load(bars("2025-10-20", LAST, name), symbol)
    return world


def assert_pages_answer(world):
    client = world.serve()
    assert {path: client.get(path).status_code for path in PAGES} == dict.fromkeys(PAGES, 200)
    return client


@pytest.mark.parametrize("day", ["2927-01-01", "0027-01-01"])
def test_a_holiday_outside_the_calendar_is_refused_with_those_beside_it(lite, day):
    result = lite.cli("holidays", "add", "XSHG", "2027-01-01", day)
    assert (result.code, f"{day} is outside the XSHG calendar" in result.err) == (1, True)
    assert lite.sql("SELECT * FROM holidays") == []


def test_such_a_holiday_that_is_already_stored_is_harmless_and_can_be_removed(two_markets):
    two_markets.sql("INSERT INTO holidays VALUES ('XSHG', '2927-01-01')")
    two_markets.run("scan")
    assert max(two_markets.signals("510050")) == LAST
    assert_pages_answer(two_markets)
    two_markets.run("holidays", "remove", "XSHG", "2927-01-01")
    assert two_markets.sql("SELECT * FROM holidays") == []


FAULTS = {
    "calendar": ("UPDATE instruments SET calendar = 'GONE'", "GONE calendar cannot be built"),
    "parameters": ("""UPDATE instruments SET parameters = '{"window": 1}'""", "window"),
    "day": ("UPDATE days SET packed = substr(packed, 1, 7)", "ValueError"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_broken_instrument_is_recorded_and_spares_the_others(two_markets, fault):
    world, (statement, cause) = two_markets, FAULTS[fault]
    world.sql(f"{statement} WHERE {'instrument_id' if fault == 'day' else 'id'} = 1")
    for _ in range(3):
        world.tick()
    assert max(world.signals("AAA")) == LAST
    client = assert_pages_answer(world)
    failed = [run for run in items(client, "/scans", kind="scan") if run["state"] == "failed"]
    assert len(failed) == 1  # not one more at every tick
    assert [(e["symbol"], cause in e["message"]) for e in failed[0]["errors"]] == [("510050", True)]
    assert cause in client.get("/").text
    assert cause in client.get("/instruments/510050").text
    assert 'rangewatch_instruments_failing{calendar="XNYS"} 0' in client.get("/metrics").text
    status = world.run("status")
    assert (cause in status, LAST in status) == (True, True)
    checked = world.cli("verify")
    assert (checked.code, checked.out.split()[0]) == (1, "510050")
    assert "Recomputed 20 verdicts" in checked.err


def test_the_record_clears_once_the_fault_is_mended(two_markets):
    world = two_markets
    world.tick()
    world.sql("UPDATE instruments SET calendar = 'GONE' WHERE id = 1")
    world.tick()
    assert 'instruments_failing{calendar="GONE"} 1' in world.serve().get("/metrics").text
    world.sql("UPDATE instruments SET calendar = 'XSHG' WHERE id = 1")
    world.advance(minutes=10)
    world.tick()
    assert "cannot be built" not in world.run("status")


def test_a_distribution_can_be_removed_while_its_calendar_is_broken(two_markets):
    two_markets.run("actions", "distribution", "AAA", LAST, "0.1")
    two_markets.sql("UPDATE instruments SET calendar = 'GONE'")
    two_markets.run("actions", "remove", "AAA", LAST)
    assert two_markets.sql("SELECT * FROM corporate_actions") == []


def test_invalid_stored_parameters_are_mended_by_set(two_markets):
    two_markets.sql("""UPDATE instruments SET parameters = '{"window": 1, "gamma": 3}'""")
    assert "rangewatch set AAA" in two_markets.cli("scan").err
    assert '"gamma": 3' in two_markets.run("set", "AAA", "--window", 10)
    two_markets.run("scan", "AAA")


def drop_under_a_legacy_name(world, name, content):
    try:
        (world.inbox / os.fsdecode(name)).write_bytes(content)
    except (OSError, UnicodeError):
        pytest.skip("needs a file system that takes names which are not UTF-8")


def test_a_stray_file_with_a_legacy_name_is_reported_once_and_hides_nothing(two_markets):
    world = two_markets
    drop_under_a_legacy_name(world, b"caf\xe9.csv", b"no bars here")
    world.set_time("2025-11-17 23:00")
    world.tick()
    assert world.alerts_on("2025-11-17") == [("data", "open")] * 2
    client = assert_pages_answer(world)
    (error,) = [error for run in items(client, "/scans") for error in run["errors"]]
    assert (error["symbol"], "caf\\xe9.csv was refused" in error["message"]) == (None, True)


def test_bars_under_a_legacy_name_are_read_from_the_folder_and_by_import(world):
    world.watch("AAA", "folder")
    frame = bars("2026-12-18")
    drop_under_a_legacy_name(world, b"AAA_caf\xe9.csv", as_csv(frame))
    world.run("fetch")
    assert_stored(world, frame)
    report = world.run("import", *world.inbox.iterdir(), "--symbol", "AAA")
    assert b"caf\\xe9.csv" in report.encode()


def test_a_run_that_was_stored_with_such_a_name_is_readable(two_markets):
    two_markets.tick()
    errors = '[{"symbol": "AAA", "message": "caf\\udce9.csv was refused."}]'
    two_markets.sql(f"UPDATE runs SET errors = '{errors}'")
    assert "caf\\xe9.csv" in assert_pages_answer(two_markets).get("/runs").text


def test_a_file_that_crashes_the_reader_spares_the_other_files(lite, monkeypatch):
    from app.imports.files import containers

    read, frame = containers.read_delimited, bars("2026-12-18")
    monkeypatch.setattr(containers, "read_delimited", lambda t: read(t) if len(t) > 9 else 1 / 0)
    lite.watch("AAA", "folder")
    (lite.inbox / "AAA_1.csv").write_bytes(b"crash")
    (lite.inbox / "AAA_2.csv").write_bytes(as_csv(frame))
    assert "AAA_1.csv was refused. ZeroDivisionError" in lite.cli("fetch").err
    assert_stored(lite, frame)
    result = lite.cli("import", *sorted(lite.inbox.iterdir()), "--symbol", "BBB")
    assert (result.code, "78 stored" in result.out) == (1, True)


def test_a_fetch_that_crashes_is_recorded_and_hides_no_missing_day(two_markets, monkeypatch):
    world = two_markets
    monkeypatch.setattr("app.bars.store.BarWriter.store", lambda *_, **__: 1 / 0)
    (world.inbox / "AAA.csv").write_bytes(as_csv(bars(LAST)))
    world.set_time("2025-11-17 23:00")
    world.tick()
    assert "AAA: ZeroDivisionError" in world.run("status")
    assert world.signals("AAA")["2025-11-17"]["reason"] == "All bars are missing."


def test_a_calendar_that_breaks_during_a_scan_does_not_fail_it(two_markets, monkeypatch):
    world, judge = two_markets, worker_pool.judge

    def judge_and_break_calendars(task):
        monkeypatch.setattr("app.markets.calendars._build", lambda *_: 1 / 0)
        return judge(task)

    monkeypatch.setattr(worker_pool, "judge", judge_and_break_calendars)
    world.run("scan")
    assert world.sql(f"SELECT count(*) FROM verdicts WHERE date = '{LAST}'") == [(2,)]


def test_a_broken_calendar_does_not_hide_a_vendors_outage(lite):
    def down(_symbol, **_):
        raise Transient("Yahoo answered HTTP 503.")

    lite.configure(provider_attempts=1)
    lite.set_time("2025-11-13 23:00")
    for symbol in ("AAA", "BBB", "CCC", "DDD", "ZZZ"):
        lite.watch(symbol, "yahoo")
    lite.tick(yahoo_history=vendors.yahoo(bars("2025-10-20", "2025-11-13")))
    lite.sql("UPDATE instruments SET calendar = 'GONE' WHERE symbol = 'ZZZ'")
    for moment in ("21:30", "22:30", "23:30"):
        lite.set_time(f"{LAST} {moment}")
        lite.tick(yahoo_history=down)
    assert "is not delivering" in lite.run("export", "alerts")
    assert LAST not in lite.signals()
