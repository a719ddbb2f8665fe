"""Kills import, scan and delivery at random points, and compares with an undisturbed run.

As a soak test:  python -m tests.system.crashes --kills 60 [--postgres]
"""

import argparse
import base64
import json
import random
import subprocess
import tempfile
import time
from collections import Counter
from contextlib import nullcontext
from pathlib import Path

import pandas as pd

from tests.support.market import as_csv, bars
from tests.support.postgres import scratch_database
from tests.support.servers import eventually, fake_server
from tests.support.world import World

SYMBOLS = ["AAA", "BBB", "CCC"]
# Each stage, and a query that shows that its process has got to work.
STAGES = {
    "import": (["import", "0.csv", "1.csv", "2.csv"], "SELECT count(*) FROM days"),
    "scan": (["scan"], "SELECT count(*) FROM runs"),
    "delivery": (["worker", "--once"], "SELECT count(*) FROM webhook_attempts"),
}


def prepare(world, receiver):
    secret = base64.b64encode(bytes(32)).decode()
    world.configure(
        webhooks=[{"name": "desk", "url": receiver.url, "secret": secret}], lease_seconds=1
    )
    world.set_time("2024-06-01")  # watched before the first bar, so that every alert is news
    for symbol in SYMBOLS:
        world.watch(symbol, "folder")
    world.set_time("2025-07-01")
    frame = pd.concat(bars("2024-06-03", "2025-06-30", symbol=s).assign(symbol=s) for s in SYMBOLS)
    for part in range(3):
        (world.folder / f"{part}.csv").write_bytes(
            as_csv(frame[frame.timestamp.dt.month % 3 == part])
        )


def outcome(world, receiver):
    """Everything stored, and each event received: its id counts once, however often it came."""
    exports = [world.run("export", "bars", "--symbol", symbol) for symbol in SYMBOLS]
    events = {call.headers["webhook-id"]: json.loads(call.body) for call in receiver.calls}
    told = sorted(
        (e["data"]["symbol"], e["data"]["date"], e["data"]["kind"]) for e in events.values()
    )
    alerts = sorted(
        tuple(value for name, value in row.items() if name != "id")
        for row in world.export("alerts")
    )
    assert len(told) == len(alerts) > 0
    return (
        exports,
        world.run("export", "signals"),
        alerts,
        told,
        world.sql("SELECT count(*) FROM verdicts"),
    )


def run_stage(world, stage, kill_after=None):
    """Returns how long the process worked, or None if it was killed."""
    arguments, progress = STAGES[stage]
    eventually(lambda: not world.sql(f"SELECT 1 FROM leases WHERE expires_epoch > {time.time()}"))
    before, process = world.sql(progress), world.spawn(*arguments)
    with world.context.database.read() as connection:
        eventually(
            lambda: (
                process.poll() is not None or connection.exec_driver_sql(progress).all() != before
            )
        )
    began = time.monotonic()
    try:
        assert process.wait(kill_after) == 0, world.log
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
        return None
    return time.monotonic() - began


def undisturbed(folder):
    with World(folder) as world, fake_server(lambda _: time.sleep(0.01) or "ok") as receiver:
        prepare(world, receiver)
        seconds = {stage: run_stage(world, stage) for stage in STAGES}
        return outcome(world, receiver), seconds


def disturbed(folder, url, seconds, rng, kills_per_stage):
    kills = Counter()
    with World(folder, url) as world, fake_server(lambda _: time.sleep(0.01) or "ok") as receiver:
        prepare(world, receiver)
        for stage in STAGES:
            for _ in range(kills_per_stage):
                moment = rng.uniform(0, 0.8 * seconds[stage] / kills_per_stage)
                kills[stage] += run_stage(world, stage, moment) is None
            run_stage(world, stage)
        return outcome(world, receiver), kills


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=60)
    parser.add_argument("--postgres", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng, kills = random.Random(options.seed), Counter()
    with tempfile.TemporaryDirectory() as scratch:
        expected, seconds = undisturbed(Path(scratch, "undisturbed"))
        while kills.total() < options.kills:
            with scratch_database() if options.postgres else nullcontext() as url:
                found, more = disturbed(tempfile.mkdtemp(dir=scratch), url, seconds, rng, 2)
            assert found == expected
            kills += more
            print(f"Identical after {kills.total()} kills: {dict(kills)}", flush=True)


if __name__ == "__main__":
    main()
