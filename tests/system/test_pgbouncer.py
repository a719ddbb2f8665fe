"""The service behind PgBouncer in transaction mode."""

import os
import socket
import tempfile
from contextlib import suppress
from pathlib import Path

import psycopg
import pytest
import sqlalchemy as sa

from tests.support.market import assert_stored, bars, with_slide
from tests.support.programs import require, start
from tests.support.servers import eventually, free_port
from tests.support.world import World, items

DAY = "2025-11-14"


def is_listening(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
        return True


@pytest.fixture
def pooled(postgres_url, tmp_path):
    """Transactions take turns on three server connections, whose zone is not UTC."""
    program, direct, port = require("pgbouncer"), sa.make_url(postgres_url), free_port()
    with psycopg.connect(postgres_url, autocommit=True) as connection:
        connection.execute(f"ALTER DATABASE {direct.database} SET timezone = 'Asia/Tokyo'")
    password = f"password={direct.password}" if direct.password else ""
    url = direct.set(host="127.0.0.1", port=port).render_as_string(False)
    with World(tmp_path, url) as world:
        folder = Path(world.enter_context(tempfile.TemporaryDirectory()))
        folder.chmod(0o755)
        (folder / "pgbouncer.ini").write_text(
            f"[databases]\n{direct.database} = host={direct.host} port={direct.port or 5432} "
            f"user={direct.username} {password}\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            "auth_type = any\npool_mode = transaction\ndefault_pool_size = 3\n"
            "server_round_robin = 1\n"
        )
        user = "nobody" if os.geteuid() == 0 else None  # it refuses to run as root
        start(world, program, folder / "pgbouncer.ini", user=user, cwd="/")
        eventually(lambda: is_listening(port))
        yield world


@pytest.mark.unmigrated
def test_the_main_job(pooled, fake):
    receiver = fake(lambda _: "ok")
    pooled.configure(webhooks=[{"name": "desk", "url": receiver.url, "format": "slack"}])
    pooled.set_time(f"{DAY} 12:00")
    frame = with_slide(bars("2025-10-01", DAY), DAY)
    for symbol in ("AAA", "BBB", "CCC"):
        pooled.watch(symbol, "folder", gamma=4)
        pooled.load(frame, symbol)
        pooled.run("scan")
    pooled.set_time(f"{DAY} 23:00")
    client = pooled.serve(with_scheduler=True)
    eventually(lambda: len(items(client, "/deliveries", state="delivered")) >= 3)
    assert_stored(pooled, frame, "CCC")
    assert {signal["expires_at"] for signal in items(client, "/signals/latest")} == {
        "2025-11-17T21:00:00Z"
    }
    assert [run["errors"] for run in items(client, "/scans") if run["errors"]] == []
    pooled.run("verify")


def test_nothing_is_left_on_connections_that_others_share(pooled):
    pooled.watch()
    assert pooled.sql("SHOW idle_in_transaction_session_timeout") == [("5min",)]
    with psycopg.connect(pooled.url, autocommit=True, prepare_threshold=None) as other:
        settings = {
            other.execute("SHOW idle_in_transaction_session_timeout").fetchone() for _ in range(6)
        }
    assert settings == {("0",)}
