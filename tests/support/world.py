"""One installation under test: a database, a clock, settings, and ways to drive it."""

import csv
import datetime as dt
import io
import json
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack, closing, redirect_stderr, redirect_stdout, suppress
from functools import cache, cached_property
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import sqlalchemy as sa

from app.cli.main import main
from app.context import open_context
from app.core.database import Database
from app.core.schema import migrate
from app.core.settings import Settings
from app.imports.files.options import ReadOptions
from app.imports.importing import import_file
from app.jobs.duties import Duties
from app.markets.instruments import add_instrument
from app.web.application import create_app
from tests.support.market import QUICK, as_csv
from tests.support.servers import eventually, free_port, local_client, running

ROOT = Path(__file__).parents[2]


class Result(NamedTuple):
    code: int
    out: str
    err: str


def migrated(url):
    with closing(Database(url)) as database:
        migrate(database)
    return url


@cache
def _migrated_sqlite_file():
    with tempfile.TemporaryDirectory() as folder:
        migrated(f"sqlite:///{folder}/template.db")
        return Path(folder, "template.db").read_bytes()


class World(ExitStack):
    def __init__(self, folder, url=None, *, migrate_first=True):
        """Without a `url`, it is on SQLite: a copy of a migrated file, which saves much time."""
        super().__init__()
        self.folder = Path(folder)
        self.inbox = self.folder / "inbox"
        self.inbox.mkdir(parents=True, exist_ok=True)
        self.url = url or f"sqlite:///{self.folder / 'lite.db'}"
        if url is None and migrate_first:
            (self.folder / "lite.db").write_bytes(_migrated_sqlite_file())
        self.environment = {}
        self.configure(database_url=self.url, folder=str(self.inbox), tick_seconds=0.1)
        self.configure(provider_backoff_seconds=0)
        self.configure(sina_url="http://127.0.0.1:1")  # Tencent's instruments ask it for actions
        self.set_time("2026-12-18 23:00")

    def configure(self, **settings):
        for name, value in settings.items():
            text = value if isinstance(value, str) else json.dumps(value)
            self.environment[f"RANGEWATCH_{name.upper()}"] = text
        self.__dict__.pop("context", None)

    def set_time(self, moment):
        """In UTC."""
        self.now = dt.datetime.fromisoformat(str(moment)).replace(tzinfo=dt.UTC)
        (self.folder / "clock.new").write_text(self.now.isoformat())
        (self.folder / "clock.new").replace(self.folder / "clock")

    def advance(self, **delta):
        self.set_time(self.now + dt.timedelta(**delta))

    @cached_property
    def context(self):
        with mock.patch.dict(os.environ, self.environment):
            context = open_context(Settings(), lambda: self.now)
        self.callback(context.database.close)
        return context

    def watch(self, symbol="AAA", provider="none", calendar="XNYS", fallback=None, **parameters):
        with self.context.database.write() as connection:
            add_instrument(
                connection,
                self.now,
                symbol,
                calendar=calendar,
                provider=provider,
                fallback_provider=fallback,
                parameters=QUICK | parameters,
            )

    def load(self, content, symbol="AAA", calendar=None, **options):
        """Import a frame or a file's bytes, and return the report."""
        content = content if isinstance(content, bytes) else as_csv(content)
        arguments = {"symbol": symbol, "calendar": calendar, "options": ReadOptions(**options)}
        return import_file(self.context, content, **arguments)[0]

    def tick(self, **options):
        Duties(self.context, **options).all_in_turn()

    def cli(self, *arguments, interleaved=False):
        """Run a command in this process. `interleaved` joins its streams, as a terminal does."""
        out = io.StringIO()
        err = out if interleaved else io.StringIO()
        with (
            mock.patch.dict(os.environ, self.environment),
            mock.patch.object(sys, "argv", ["rangewatch", *map(str, arguments)]),
            redirect_stdout(out),
            redirect_stderr(err),
        ):
            try:
                main(lambda: self.now)
            except SystemExit as stop:
                return Result(stop.code or 0, out.getvalue(), err.getvalue())

    def run(self, *arguments):
        result = self.cli(*arguments)
        assert result.code == 0, result.err
        return result.out

    def export(self, what, *arguments):
        return list(csv.DictReader(io.StringIO(self.run("export", what, *arguments))))

    def signals(self, symbol="AAA"):
        return {row["date"]: row for row in self.export("signals", "--symbol", symbol)}

    def alerts_on(self, day):
        rows = self.export("alerts", "--from", day, "--to", day)
        return [(row["kind"], row["state"]) for row in rows]

    def summaries(self, day, symbol="AAA"):
        """Of the alerts that stand, by kind."""
        rows = self.export("alerts", "--symbol", symbol, "--from", day, "--to", day)
        return {row["kind"]: row["summary"] for row in rows if row["state"] != "retracted"}

    def scanned(self, frame, symbol="AAA", **parameters):
        """Watch, import and scan, and return the signals."""
        self.watch(symbol, **parameters)
        self.load(frame, symbol)
        self.run("scan")
        return self.signals(symbol)

    def sql(self, statement):
        with self.context.database.write() as connection:
            result = connection.execute(sa.text(statement))
            return [tuple(row) for row in result] if result.returns_rows else None

    def serve(self, with_scheduler=False, **options):
        app = create_app(self.context, with_scheduler=with_scheduler, **options)
        return self.enter_context(running(app))

    def spawn(self, *arguments, **environment):
        """A real process. Its output goes to the file `process.log`."""
        launcher = [sys.executable, Path(__file__).with_name("launch.py"), self.folder / "clock"]
        with (self.folder / "process.log").open("a") as log:
            process = subprocess.Popen(
                [*launcher, *map(str, arguments)],
                env=os.environ | self.environment | environment,
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        self.callback(stop, process)
        return process

    def spawn_server(self, *arguments, command="serve", **environment):
        port = free_port()
        process = self.spawn(command, "--port", port, *arguments, **environment)
        client = self.enter_context(local_client(port))
        eventually(lambda: process.poll() is not None or client.get("/readyz").is_success)
        assert process.poll() is None, self.log
        return process, client

    @property
    def log(self):
        return (self.folder / "process.log").read_text()


def stop(process):
    process.terminate()
    with suppress(subprocess.TimeoutExpired):
        process.wait(20)
    process.kill()
    process.wait()


def items(client, path, **params):
    response = client.get(f"/api/v1{path}", params=params)
    assert response.status_code == 200, response.text
    return response.json()["items"]
