"""What happens as the clock moves."""

import time

import pytest

from app.jobs.leases import Lease, hold
from tests.support import vendors
from tests.support.market import as_csv, bars, on, with_slide
from tests.support.servers import eventually
from tests.support.world import items

DAY = "2025-11-03"  # the first after a clock change
DAYS = with_slide(bars("2025-10-01", "2025-11-21"), DAY)
HISTORY, TODAY = DAYS[DAYS.timestamp < DAY], DAYS[on(DAYS, DAY)]
FALL = [("downside", "open"), ("loss", "open")]


def test_a_close_passes_and_the_alert_appears_by_itself(world):
    world.set_time(f"{DAY} 20:30")
    world.watch(provider="folder")
    (world.inbox / "AAA_history.csv").write_bytes(as_csv(HISTORY))
    client = world.serve(with_scheduler=True)
    eventually(lambda: [s for s in items(client, "/signals/latest") if s["date"] == "2025-10-31"])
    world.set_time(f"{DAY} 21:02")
    (world.inbox / "AAA_today.csv").write_bytes(as_csv(TODAY))
    (alert,) = eventually(lambda: items(client, "/alerts", kind="loss", **{"from": DAY}))
    assert (alert["date"], items(client, "/signals/latest")[0]["position"]) == (DAY, 0)


@pytest.fixture
def vendor(world, fake):
    server = fake(vendors.alpaca(DAYS))
    world.configure(alpaca_url=server.url, alpaca_key_id="id", alpaca_secret_key="secret")
    world.set_time(f"{DAY} 12:00")
    world.watch(provider="alpaca")
    world.tick()
    server.calls.clear()
    return server


def tick_at(world, time):
    world.set_time(f"{DAY} {time}")
    world.tick()
    return world.signals().get(DAY)


def test_the_vendor_is_asked_once_after_its_delay(world, vendor):
    assert (tick_at(world, "21:19"), vendor.calls) == (None, [])
    assert tick_at(world, "21:20")["position"] == "0"
    tick_at(world, "23:59")
    assert len(vendors.bar_calls(vendor)) == 1


@pytest.mark.parametrize("delivered", [0, 60, 77])
def test_an_incomplete_day_stays_pending_until_it_is_whole(world, vendor, delivered):
    vendor.answer = vendors.alpaca(DAYS[: len(HISTORY) + delivered])
    assert tick_at(world, "21:20") is tick_at(world, "21:25") is None
    assert items(world.serve(), "/instruments/AAA/coverage")[-1]["state"] == "pending"
    vendor.answer = vendors.alpaca(DAYS)
    assert tick_at(world, "21:30")["revision"] == "1"
    assert world.alerts_on(DAY) == FALL


@pytest.mark.parametrize("delivered", [0, 38])
def test_a_day_that_never_comes_raises_one_data_alert(world, vendor, delivered):
    vendor.answer = vendors.alpaca(DAYS[: len(HISTORY) + delivered])
    assert tick_at(world, "22:19") is None
    assert tick_at(world, "22:20")["status"] == tick_at(world, "23:30")["status"] == "not_evaluated"
    assert world.alerts_on(DAY) == [("data", "open")] + [("loss", "open")] * bool(delivered)
    vendor.answer = vendors.alpaca(DAYS)
    world.advance(hours=1)
    world.tick()
    assert sorted(world.alerts_on(DAY)) == [("data", "retracted"), *FALL]


def test_a_day_judged_without_its_last_bars_is_mended_before_the_open(world, vendor):
    vendor.answer = vendors.alpaca(DAYS[: len(HISTORY) + 65])
    assert "13 of 78 bars" in tick_at(world, "22:20")["notes"]
    world.set_time("2025-11-04 13:00")
    world.tick()
    vendor.answer = vendors.alpaca(DAYS)
    world.set_time("2025-11-04 13:30")
    world.tick()
    assert (world.signals()[DAY]["revision"], world.signals()[DAY]["notes"]) == ("2", "")


def test_downtime_is_caught_up_in_order_without_false_data_alerts(world, vendor):
    world.set_time("2025-11-21 23:00")
    world.run("scan")  # before any fetch
    world.tick()
    dates = [str(day) for (day,) in world.sql("SELECT date FROM verdicts ORDER BY id")]
    assert dates == [str(day) for day in DAYS.timestamp.dt.date.unique()]
    assert "data" not in {alert["kind"] for alert in world.export("alerts")}


def test_days_that_the_vendor_no_longer_has_are_reported_once(world, fake):
    frame = bars("2025-10-09", "2025-11-21", "XSHG")
    server = fake(vendors.tencent(frame[frame.timestamp < "2025-11-01"]))
    world.configure(tencent_url=server.url)
    world.set_time("2025-10-31 12:00")
    world.watch("510050", "tencent", "XSHG")
    world.tick()
    server.answer = vendors.tencent(frame)
    world.set_time("2025-11-21 12:00")
    for _ in range(3):
        world.tick()
        world.advance(hours=2)
    assert len(server.calls) == 2
    (failed,) = [run for run in items(world.serve(), "/scans") if run["errors"]]
    assert "no longer has 9 days from 2025-11-03 to 2025-11-13" in failed["errors"][0]["message"]
    assert world.signals("510050")["2025-11-12"]["reason"] == "All bars are missing."


def test_the_fallback_stands_in(world, vendor):
    vendor.answer = lambda _: (500, "")
    world.run("set", "AAA", "--fallback", "yahoo")
    world.set_time(f"{DAY} 21:30")
    world.tick(yahoo_history=vendors.yahoo(DAYS[DAYS.timestamp >= "2025-10-01"]))
    assert world.sql("SELECT source FROM days ORDER BY date DESC LIMIT 2") == [
        ("yahoo",),
        ("alpaca",),
    ]
    assert world.signals()[DAY]["position"] == "0"
    assert 'provider_errors_total{provider="alpaca"} 1' in world.serve().get("/metrics").text


def test_a_lease_is_renewed_while_held_and_lapses_with_its_holder(world):
    world.configure(lease_seconds=2)
    with hold(world.context, "job") as first:
        time.sleep(2.5)
        with hold(world.context, "job") as second:
            assert (first.is_lost(), second) == (False, None)

    def claim():
        with world.context.database.write() as connection:
            return Lease(world.context, "job").claim(connection)

    assert (claim(), claim()) == (True, False)
    assert eventually(claim)


def test_bars_that_arrive_during_a_scan_are_not_missed(world, monkeypatch):
    from app.jobs import worker_pool

    world.watch()
    world.load(DAYS)
    late, judge = [with_slide(DAYS, "2025-11-18")], worker_pool.judge

    def judge_and_be_overtaken(task):
        if late:
            world.load(late.pop())
        return judge(task)

    monkeypatch.setattr(worker_pool, "judge", judge_and_be_overtaken)
    world.run("scan")
    day = world.signals()["2025-11-18"]
    assert (day["position"], day["revision"]) == ("0", "1")
