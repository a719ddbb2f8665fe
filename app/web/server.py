"""Runs the web application under uvicorn."""

import gc
import json
import os
import signal
import socket
import sys

import uvicorn
from fastapi import FastAPI

from app.access.keys import list_keys
from app.context import Context, open_context
from app.core.errors import Forbidden, Unavailable
from app.core.logs import configure_logging
from app.core.process import tune_process
from app.core.settings import load_settings
from app.core.stopping import SchemaWatch, exit_after_grace
from app.web.application import create_app
from app.web.guards import is_loopback

_OPTIONS_VARIABLE = "_RANGEWATCH_SERVE_OPTIONS"  # how worker processes learn of the flags


def run_server(
    context: Context,
    host: str,
    port: int,
    *,
    workers: int = 1,
    with_scheduler: bool = True,
    allow_no_key: bool = False,
) -> None:
    """Serve the API and the dashboard until a signal or a change of database schema stops them.

    An address that other hosts can reach is refused unless an API key exists or `allow_no_key` is
    set.
    """
    always_needs_key = not is_loopback(host) and not allow_no_key
    with context.database.read() as connection:
        if always_needs_key and all(key.revoked_at for key in list_keys(connection)):
            raise Forbidden(
                f"Other hosts can reach {host!r}, and there is no API key. "
                "Make one with `rangewatch keys create NAME --scope write`, or pass --allow-no-key."
            )
    configure_logging(context.settings.log_format)
    port = _available_port(host, port)
    address = f"http://{f'[{host}]' if ':' in host else host}:{port}"
    if context.settings.log_format == "text":
        print(f"Dashboard: {address}/\nAPI:       {address}/docs", file=sys.stderr)
    options = {"with_scheduler": with_scheduler, "always_needs_key": always_needs_key}
    os.environ[_OPTIONS_VARIABLE] = json.dumps(options)
    # After shutting down, uvicorn raises the signal again. A clean stop should exit with 0.
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: sys.exit(0))
    gc.freeze()  # keeps the garbage collector from walking all imported modules in mid-request
    seconds = context.settings.tick_seconds
    with SchemaWatch(
        context.database, seconds, lambda: os.kill(os.getpid(), signal.SIGTERM)
    ) as watch:

        def on_shutdown() -> None:
            exit_after_grace(1 if watch.error else 0)

        uvicorn.run(
            create_app(context, **options, on_shutdown=on_shutdown)
            if workers == 1
            else f"{__name__}:worker_app",
            factory=workers > 1,
            workers=workers,
            host=host,
            port=port,
            log_config=None,
            access_log=False,
            timeout_graceful_shutdown=20,
            timeout_worker_healthcheck=30,
        )


def worker_app() -> FastAPI:
    """Build the application in one of several uvicorn worker processes.

    The options come from an environment variable that `run_server` sets.
    """
    tune_process()
    settings = load_settings()
    configure_logging(settings.log_format)
    options = json.loads(os.environ[_OPTIONS_VARIABLE])
    return create_app(open_context(settings), **options, on_shutdown=exit_after_grace)


def _available_port(host: str, port: int) -> int:
    """Return the port after checking that it is free, or pick a free one if `port` is 0."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        with socket.create_server((host, port), family=family) as probe:
            return int(probe.getsockname()[1])
    except OSError as error:
        raise Unavailable(
            f"Cannot listen on {host}:{port}: {error.strerror}. Try another --port."
        ) from None
