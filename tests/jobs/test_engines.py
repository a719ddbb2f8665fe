"""Verdicts do not depend on where they are computed."""

import csv
import io
import json
import multiprocessing
import os
import subprocess
import sys

import pytest

from app.core.errors import Unavailable
from app.jobs.engines import open_engine
from app.markets.instruments import get_instruments
from app.markets.parameters import Parameters
from app.scans.judging import JudgingTask
from app.scans.planning import plan
from tests.support.market import bars
from tests.support.servers import eventually, free_port
from tests.support.world import World, stop

SYMBOLS = ["AAA", "BBB", "CCC", "DDD", "EEE", "FFF"]


def filled(world):
    for symbol in SYMBOLS:
        world.watch(symbol, window=40, short_event_rate=0.05)
        world.load(bars("2024-06-03", "2025-06-30", symbol=symbol), symbol)
    return world


def everything(world):
    return world.sql("SELECT * FROM verdicts"), world.sql("SELECT * FROM alerts")


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    with filled(World(tmp_path_factory.mktemp("local"))) as world:
        world.run("scan", "--workers", 1)
        yield world


@pytest.mark.xdist_group("engines")
def test_two_processes(local, lite):
    assert filled(lite).spawn("scan", "--workers", 2).wait() == 0
    assert everything(lite) == everything(local)


@pytest.mark.xdist_group("engines")
def test_a_cluster_that_loses_a_worker(local, lite):
    distributed = pytest.importorskip("distributed")
    address = f"tcp://127.0.0.1:{free_port()}"

    def start(*arguments):
        options = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *arguments, *options]
        process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        lite.callback(stop, process)
        return process

    start("scheduler", "--host", address)
    workers = [
        start("worker", address, "--host", "127.0.0.1", "--nthreads", "1", "--no-nanny")
        for _ in range(2)
    ]
    with distributed.Client(address, timeout=60) as client:
        client.wait_for_workers(2, timeout=120)
    scan = filled(lite).spawn("scan", "--cluster", address)
    eventually(lambda: lite.sql("SELECT 1 FROM verdicts LIMIT 1"))
    workers[0].kill()
    assert len(everything(lite)[0]) < len(everything(local)[0])
    assert scan.wait() == 0, lite.log
    assert everything(lite) == everything(local)
    grid = ["sweep", "AAA", "--gammas", "1,3"]
    assert lite.run(*grid, "--cluster", address) == local.run(*grid)


@pytest.mark.xdist_group("engines")
def test_a_sweep_agrees_with_the_backtest_and_stores_nothing(local):
    before = everything(local)
    grid = [
        "--windows",
        "20,40",
        "--gammas",
        "2",
        "--rules",
        "paper,rate:0.1",
        "--split",
        "2025-01-02",
    ]
    rows = list(csv.DictReader(io.StringIO(local.run("sweep", "AAA", *grid))))
    assert [row["period"] for row in rows] == ["earlier", "later"] * 4
    assert max(row["last_day"] for row in rows[::2]) < "2025-01-02" == rows[1]["first_day"]
    own = next(r for r in rows if (r["window"], r["rule"], r["period"]) == ("40", "paper", "later"))
    stored = json.loads(local.run("backtest", "AAA", "--json", "--from", "2025-01-02"))
    assert (int(own["alerts"]), float(own["strategy_return"])) == (
        stored["alerts"],
        stored["strategy_return"],
    )
    assert everything(local) == before


def test_single_days_keep_their_order_in_a_pool_and_a_dead_worker_is_told_of(lite):
    lite.watch()
    lite.load(bars("2025-06-02", "2025-06-30"))
    with lite.context.database.read() as connection:
        (instrument,) = get_instruments(connection)
    sessions = lite.context.calendars.get("XNYS")
    span = sessions.span(instrument.first_day, instrument.last_day)
    chunks = [next(plan(lite.context, instrument, sessions, range(k, k + 1))) for k in span]
    tasks = [(chunk.resume, chunk.task) for chunk in chunks]
    with open_engine() as engine:
        expected = list(engine.judge(tasks))
    with open_engine(apart=True) as engine:
        assert list(engine.judge(tasks)) == expected
        for worker in multiprocessing.active_children():
            worker.kill()
        for _ in range(2):  # while waiting for a result, and then on handing over a task
            with pytest.raises(Unavailable, match="worker process died"):
                list(engine.judge(tasks))


@pytest.mark.parametrize(("options", "lowered_by"), [({}, 0), ({"low_priority": True}, 10)])
def test_workers_give_way_only_beside_a_server(options, lowered_by):
    with open_engine(2, **options) as engine:
        engine.submit(JudgingTask(Parameters(), [], []))()
        priorities = {
            os.getpriority(os.PRIO_PROCESS, child.pid)
            for child in multiprocessing.active_children()
        }
    assert min(os.nice(0) + lowered_by, 19) in priorities
