import datetime as dt
import shutil
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory

from app.core.database import Database, metadata
from app.core.schema import HEAD, alembic_config
from tests.support.market import bars, calendar, with_slide
from tests.support.postgres import find_program, scratch_database
from tests.support.world import World

pytestmark = pytest.mark.unmigrated


def fill(world):
    world.watch()
    world.load(with_slide(bars("2025-03-03", "2025-03-21"), "2025-03-20"))
    world.run("scan")


def contents(world):
    return [world.run("export", what) for what in ("bars", "signals", "alerts")]


def test_the_models_match_the_migrations(world):
    with world.context.database.read() as connection:
        assert ScriptDirectory.from_config(alembic_config(connection)).get_heads() == [HEAD]
        migrated = MigrationContext.configure(connection, opts={"compare_type": True})
        assert compare_metadata(migrated, metadata) == []


def test_sqlite_has_wal_and_foreign_keys(lite):
    assert lite.sql("PRAGMA journal_mode") + lite.sql("PRAGMA foreign_keys") == [("wal",), (1,)]


def test_a_newer_database_is_refused(world):
    fill(world)
    world.sql("UPDATE alembic_version SET version_num = '9999'")
    result = world.cli("remove", "AAA")
    assert result.code == 1
    assert "newer release" in result.err
    with world.context.database.read() as connection:  # as it refuses to write
        assert connection.exec_driver_sql("SELECT * FROM alembic_version").all() == [("9999",)]
        assert connection.exec_driver_sql("SELECT count(*) FROM instruments").scalar() == 1


@pytest.mark.parametrize("revision", ["ae1027a6acf", "0001", HEAD, None])
def test_another_applications_database_is_named_as_such_and_left_alone(world, revision):
    with closing(Database(world.url)) as database:
        with database.write() as connection:
            connection.exec_driver_sql("CREATE TABLE alembic_version (version_num TEXT)")
            if revision:
                connection.exec_driver_sql(f"INSERT INTO alembic_version VALUES ('{revision}')")
        result = world.cli("list")
        assert (result.code, "another application" in result.err) == (1, True)
        assert sa.inspect(database.engine).get_table_names() == ["alembic_version"]


def test_a_newer_file_is_not_touched(lite):
    path = lite.folder / "lite.db"
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript("CREATE TABLE alembic_version AS SELECT '9999' AS version_num")
    before = path.read_bytes()
    assert lite.cli("list").code == 1
    assert path.read_bytes() == before


@pytest.mark.parametrize("fails", [False, True])
def test_the_next_release_upgrades_whole_or_not_at_all(world, tmp_path, monkeypatch, fails):
    fill(world)
    before = contents(world)
    scripts = shutil.copytree(Path(__file__).parents[2] / "migrations", tmp_path / "scripts")
    (scripts / "versions" / "next.py").write_text(
        f"from alembic import op\nrevision, down_revision = 'next', {HEAD!r}\n"
        "def upgrade():\n"
        "    op.execute('ALTER TABLE instruments ADD COLUMN added TEXT')\n"
        "    op.execute('ALTER TABLE instruments DROP COLUMN added')\n"
        "    op.execute('CREATE TABLE later (x INTEGER)')\n"
        f"    assert not {fails}\n"
    )
    with monkeypatch.context() as next_release:
        next_release.setattr("app.core.schema.HEAD", "next")
        next_release.setattr("app.core.schema._SCRIPTS", scripts)
        assert world.cli("list").code == fails
        if not fails:
            assert contents(world) == before
    if fails:
        world.sql("CREATE TABLE later (x INTEGER)")
        assert contents(world) == before


def test_sqlite_backup_and_restore(lite, tmp_path):
    fill(lite)
    lite.run("backup", "copy.db")
    assert "already exists" in lite.cli("backup", "copy.db").err
    with World(tmp_path, f"sqlite:///{tmp_path / 'copy.db'}") as restored:
        assert contents(restored) == contents(lite)
        restored.run("verify")


def test_postgres_backup_and_restore(postgres_url, tmp_path):
    if not find_program("pg_dump"):
        pytest.skip("needs pg_dump")
    with World(tmp_path, postgres_url) as world, scratch_database() as target:
        fill(world)
        subprocess.run([find_program("pg_dump"), "-Fc", "-f", "dump", postgres_url], check=True)
        subprocess.run([find_program("pg_restore"), "--no-owner", "-d", target, "dump"], check=True)
        with World(tmp_path, target) as restored:
            assert contents(restored) == contents(world)
            restored.run("verify")


def test_the_views_agree_with_the_exports(world):
    fill(world)
    first = world.sql("SELECT timestamp, high FROM bars_v1 ORDER BY start_epoch")[0]
    assert str(first[0]).startswith("2025-03-03 14:30:00")
    assert first[1] == float(world.export("bars")[0]["high"])
    rows = world.sql("SELECT date, position, stale FROM signals_v1 ORDER BY date")
    assert [(str(day), str(position), bool(stale)) for day, position, stale in rows] == [
        (row["date"], row["position"], True) for row in world.export("signals")
    ]
    assert len(world.sql("SELECT * FROM alerts_v1")) == len(world.export("alerts")) > 0


def test_the_view_calls_only_an_expired_signal_stale(world):
    """The view reads the database's clock, so this test runs on the real one."""
    world.set_time(dt.datetime.now(dt.UTC))
    sessions = calendar()
    latest = sessions.last_closed(world.now)
    world.watch()
    world.load(bars(str(sessions.day(latest - 2)), str(sessions.day(latest))))
    world.run("scan")
    stale = world.sql("SELECT stale FROM signals_v1 ORDER BY date")
    next_close_passed = dt.datetime.now(dt.UTC) >= sessions.close(latest + 1)
    assert [bool(value) for (value,) in stale] == [True, True, next_close_passed]
