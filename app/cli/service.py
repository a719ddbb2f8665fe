"""Defines `serve`, `worker` and `demo`, the commands that keep running."""

import os
import shlex
import signal
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.analysis import scan_now
from app.cli.bars import fetch_now
from app.cli.support import chosen, connect, note

if TYPE_CHECKING:
    from app.context import Context

_DEMO_POLL_SECONDS = 5
Port = Annotated[int, typer.Option(min=0, max=65535, help="The port to listen on.")]
Live = Annotated[
    bool,
    typer.Option("--live", help="Also poll live quotes, and warn of large falls during trading."),
]


def serve(
    cli: typer.Context,
    host: Annotated[
        str,
        typer.Option(
            help="The address to listen on. One that other machines can reach needs an API key."
        ),
    ] = "127.0.0.1",
    port: Port = 8000,
    workers: Annotated[int, typer.Option(min=1, help="The number of server processes.")] = 1,
    scheduler: Annotated[
        bool,
        typer.Option(help="Run the scheduler too. Turn it off if `rangewatch worker` runs it."),
    ] = True,
    allow_no_key: Annotated[
        bool,
        typer.Option(
            "--allow-no-key",
            help="Let other machines connect although no API key has been created.",
        ),
    ] = False,
    live: Live = False,
) -> None:
    """Run the dashboard, the API and the scheduler.

    Leave it running. After each close, the scheduler fetches the day's bars, analyses them and
    sends the notifications.
    """
    from app.web.server import run_server

    run_server(
        _connect(cli, live),
        host,
        port,
        workers=workers,
        with_scheduler=scheduler,
        allow_no_key=allow_no_key,
    )


def worker(
    cli: typer.Context,
    once: Annotated[
        bool, typer.Option("--once", help="Do the work that is due now, and exit.")
    ] = False,
    live: Live = False,
) -> None:
    """Run only the scheduler, with no dashboard or API.

    After each close, the scheduler fetches the day's bars, analyses them and sends the
    notifications.
    """
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())

    from app.core.stopping import run_within_grace

    run_within_grace(lambda: _work(_connect(cli, live), stop, once=once), stop)


def _work(context: "Context", stop: threading.Event, *, once: bool) -> None:
    """Run the scheduler until `stop` is set or, with `once`, do only the work that is due."""
    from app.core.logs import configure_logging
    from app.core.stopping import SchemaWatch, exit_after_grace
    from app.jobs.duties import Duties
    from app.jobs.scheduler import Scheduler

    def stop_as_outdated() -> None:
        exit_after_grace(status=1)
        stop.set()

    configure_logging(context.settings.log_format)
    with SchemaWatch(context.database, context.settings.tick_seconds, stop_as_outdated):
        if once:
            Duties(context, stop.is_set).all_in_turn()
            return
        scheduler = Scheduler(context)
        scheduler.start()
        stop.wait()
        scheduler.stop()


def demo(
    cli: typer.Context,
    port: Port = 8000,
    database: Annotated[
        Path, typer.Option(help="The SQLite file that holds the demo's data.")
    ] = Path("rangewatch-demo.db"),
) -> None:
    """Serve the dashboard on a simulated market.

    The demo has a database of its own, and needs no network.
    """
    from pydantic import SecretStr

    from app.context import open_context
    from app.core.settings import load_settings
    from app.fetching.providers.scene import CAST
    from app.jobs.demo import set_the_scene
    from app.jobs.live import LiveDuties
    from app.web.server import run_server

    demo_settings: dict[str, object] = {
        "database_url": SecretStr(f"sqlite:///{database}"),
        "webhooks": [],
    }
    demo_settings |= {"live": True, "live_seconds": _DEMO_POLL_SECONDS}
    note(f"Simulating {len(CAST)} instruments in {database}. None of it is market data.")
    address = shlex.quote(f"sqlite:///{database.resolve()}")
    note(f"For other commands to use it: export RANGEWATCH_DATABASE_URL={address}")
    context = set_the_scene(open_context(load_settings().model_copy(update=demo_settings), cli.obj))
    fetch_now(context, chosen(context, list(CAST)))
    scan_now(context)
    LiveDuties(context).all_in_turn()
    run_server(context, "127.0.0.1", port)


def _connect(cli: typer.Context, live: bool) -> "Context":
    """Load the settings and open the database, first turning on live quotes if `live` is set."""
    if live:
        os.environ["RANGEWATCH_LIVE"] = "true"  # the server's other processes read it too
    return connect(cli)
