"""A process that cannot do its work says so, and stops when it should."""

import sqlite3
from contextlib import closing, contextmanager
from subprocess import TimeoutExpired

import pytest

from app.core.database import Database, OutdatedRelease
from tests.support.market import bars
from tests.support.servers import eventually


@contextmanager
def locked(world):
    with closing(Database(world.url)) as other, other.write() as connection:
        if not other.is_sqlite:
            connection.exec_driver_sql("LOCK TABLE leases IN EXCLUSIVE MODE")
        yield


def start(world, command):
    """Returns the process, once it has scanned."""
    world.load(bars("2025-11-03"))
    process = world.spawn("worker") if command == "worker" else world.spawn_server()[0]
    eventually(lambda: world.sql("SELECT id FROM runs WHERE state = 'succeeded'"))
    return process


def test_nothing_is_written_once_a_newer_release_has_migrated(world):
    world.load(bars("2025-11-03"))
    world.sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(OutdatedRelease):
        world.tick()
    with world.context.database.read() as connection:
        assert connection.exec_driver_sql("SELECT count(*) FROM verdicts").scalar() == 0


@pytest.mark.parametrize("command", ["worker", "serve"])
def test_an_idle_process_stops_once_a_newer_release_has_migrated(lite, command):
    process = start(lite, command)
    lite.sql("UPDATE alembic_version SET version_num = '9999'")
    assert (process.wait(120), "Upgrade Rangewatch here too" in lite.log) == (1, True)
    assert "Traceback" not in lite.log


def test_it_is_not_ready_while_it_cannot_write(world):
    client = world.serve()
    with locked(world):
        assert [client.get(path).status_code for path in ("/readyz", "/healthz")] == [503, 200]
    assert (client.get("/readyz").status_code, world.sql("SELECT * FROM leases")) == (200, [])


@pytest.mark.parametrize("command", ["worker", "serve"])
def test_sigterm_ends_a_process_that_waits_on_a_locked_database(lite, command):
    lite.watch("BBB", "folder")
    process = start(lite, command)
    with locked(lite):
        bars("2025-11-03").to_csv(lite.inbox / "BBB.csv", index=False)
        lite.advance(days=4)  # which gives it something to write
        with pytest.raises(TimeoutExpired):
            process.wait(2)
        process.terminate()
        assert process.wait(120) == 0
    assert "left for later" in lite.log


@pytest.mark.parametrize("waits_to", ["write", "migrate"])
def test_sigterm_ends_a_single_run_that_waits_on_a_locked_database(lite, waits_to):
    lite.watch("AAA", "simulated")
    if waits_to == "migrate":
        lite.sql("UPDATE alembic_version SET version_num = '0012'")
    with closing(sqlite3.connect(lite.folder / "lite.db", isolation_level=None)) as other:
        other.execute("BEGIN IMMEDIATE")
        process = lite.spawn("worker", "--once")
        with pytest.raises(TimeoutExpired):
            process.wait(10)
        process.terminate()
        assert process.wait(60) == 0
