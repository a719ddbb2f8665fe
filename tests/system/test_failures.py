"""Real processes that are killed, doubled, or lose their database."""

import json
import random
import time

import pytest

from tests.support import vendors
from tests.support.market import as_csv, assert_stored, bars, with_slide
from tests.support.postgres import Cluster, find_program
from tests.support.servers import eventually
from tests.support.world import World, items
from tests.system import crashes


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return crashes.undisturbed(tmp_path_factory.mktemp("undisturbed"))


@pytest.mark.xdist_group("crashes")
def test_sigkill_in_import_scan_and_delivery(tmp_path, database_url, undisturbed):
    expected, seconds = undisturbed
    found, kills = crashes.disturbed(tmp_path, database_url, seconds, random.Random(0), 1)
    assert kills.total() > 0
    assert found == expected


@pytest.mark.unmigrated
def test_two_imports_and_two_scans_at_once(world):
    frame = with_slide(bars("2025-01-02", "2025-09-30"), "2025-09-15")
    (world.folder / "a.csv").write_bytes(as_csv(frame))
    for command in (["import", "a.csv", "--symbol", "AAA"], ["scan"]):  # on a database not yet made
        processes = [world.spawn(*command) for _ in range(2)]
        assert [process.wait() for process in processes] == [0, 0], world.log
    assert_stored(world, frame)
    assert world.sql("SELECT count(*), max(revision) FROM verdicts") == [(186, 1)]
    assert len(world.sql("SELECT * FROM alert_history")) == len(world.export("alerts")) > 0


def test_two_replicas_through_a_week_with_one_killed(world, fake):
    week = ["2025-10-30", "2025-10-31", "2025-11-03", "2025-11-04", "2025-11-05"]  # clocks change
    frame = with_slide(with_slide(bars("2025-09-15", week[-1]), week[1]), week[3], -0.3)
    vendor, receiver = fake(vendors.alpaca(frame)), fake(lambda _: "ok")
    world.configure(alpaca_url=vendor.url, alpaca_key_id="id", alpaca_secret_key="secret")
    target = {"name": "desk", "url": receiver.url, "format": "slack", "kinds": ["downside", "data"]}
    world.configure(webhooks=[target])
    world.configure(lease_seconds=3, log_format="json")
    world.set_time(f"{week[0]} 12:00")
    world.watch(provider="alpaca", gamma=4)
    doomed = world.spawn("worker", TZ="Pacific/Kiritimati")
    survivor, client = world.spawn_server(TZ="America/Los_Angeles")
    eventually(lambda: items(client, "/signals/latest"))
    for number, day in enumerate(week):
        world.set_time(f"{day} 21:30")
        if number == 2:
            assert len(vendors.bar_calls(vendor)) == 3  # the backfill, and each close once
            time.sleep(0.1)
            doomed.kill()
        eventually(lambda day=day: items(client, "/signals/latest")[0]["date"] == day)
        eventually(
            lambda: (
                not world.sql("SELECT 1 FROM webhook_events WHERE NOT routed")
                and not items(client, "/deliveries", state="pending")
            )
        )
    assert [call.body[10:41].decode() for call in receiver.calls] == [
        f"*AAA downside alert, {week[k]}" for k in (1, 3)
    ]
    assert world.sql("SELECT max(revision) FROM verdicts") == [(1,)]
    survivor.terminate()
    assert survivor.wait() == 0
    assert all(json.loads(line)["level"] == "info" for line in world.log.splitlines())
    world.run("verify")


def test_uvicorn_workers_share_the_work(world):
    world.watch(provider="simulated", window=10, n_starts=2)
    server, client = world.spawn_server("--workers", 2)
    eventually(lambda: len(items(client, "/signals", limit=999)) >= 300)
    server.terminate()
    assert server.wait() == 0
    assert world.sql("SELECT count(*) FROM runs WHERE kind = 'fetch'") == [(1,)]
    assert world.sql("SELECT max(revision) FROM verdicts") == [(1,)]


def long_scan(world):
    world.watch()
    world.load(bars("2021-01-04", "2025-12-31"))
    return 1255


def test_sigterm_stops_a_worker_in_mid_scan(world):
    days = long_scan(world)
    worker = world.spawn("worker")
    eventually(lambda: world.sql("SELECT 1 FROM verdicts LIMIT 1"))
    worker.terminate()
    assert worker.wait() == 0
    assert (world.sql("SELECT state FROM runs"), world.sql("SELECT * FROM leases")) == (
        [("interrupted",)],
        [],
    )
    world.tick()
    assert world.sql("SELECT count(*) FROM verdicts") == [(days,)]


def test_postgres_stops_in_mid_scan(tmp_path):
    if not find_program("initdb"):
        pytest.skip("needs PostgreSQL's initdb and pg_ctl")
    cluster = Cluster()
    with World(tmp_path, cluster.url) as world:
        world.callback(cluster.remove)
        cluster.start()
        world.configure(lease_seconds=2)
        days = long_scan(world)
        server, client = world.spawn_server()
        eventually(lambda: items(client, "/signals/latest"))
        cluster.crash()
        paths = ("/healthz", "/readyz", "/api/v1/alerts")
        assert [client.get(path).status_code for path in paths] == [200, 503, 503]
        # The job for closes fails sooner. Had only that failed, the backfill would just go on.
        eventually(lambda: "scan:history will be tried again" in world.log)
        cluster.start()
        eventually(lambda: world.sql("SELECT count(*) FROM verdicts") == [(days,)])
        # How many runs finish the work is chance: the job for closes may take the last few days,
        # and on a busy machine so short a lease may lapse.
        eventually(lambda: not world.sql("SELECT 1 FROM runs WHERE state = 'running'"))
        first, *later = (state for (state,) in world.sql("SELECT state FROM runs ORDER BY id"))
        assert first == "interrupted" and later and "failed" not in later, world.log
        assert (server.poll(), "Traceback" in world.log) == (None, False)
        world.run("verify")
