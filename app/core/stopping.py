"""Ends a long-running process when told to stop, or when a newer release migrates its database."""

import logging
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait

import sqlalchemy as sa

from app.core.database import Database, OutdatedRelease

log = logging.getLogger(__name__)
GRACE_SECONDS = 15
_POLL_SECONDS = 0.2  # polled, so that signals are handled on every platform


def exit_after_grace(status: int = 0) -> None:
    """Start a timer that ends the process after `GRACE_SECONDS`, if it is still running then.

    This is needed because work that waits on a locked database cannot be interrupted. Every step is
    one transaction, so nothing is lost by abandoning the work.
    """

    def leave() -> None:
        log.warning(
            "Work was still waiting %d s after the stop. It is left for later.", GRACE_SECONDS
        )
        os._exit(status)

    timer = threading.Timer(GRACE_SECONDS, leave)
    timer.daemon = True
    timer.start()


def run_within_grace(work: Callable[[], None], stop: threading.Event) -> None:
    """Run `work`, and end the process if it goes on for `GRACE_SECONDS` after `stop` is set.

    The work gets a thread of its own. Python handles signals only in the main thread, and cannot
    while that thread waits on a locked database.
    """
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(work)
        while not wait([running], _POLL_SECONDS).done:
            if stop.is_set():
                exit_after_grace()
                break
        running.result()


class SchemaWatch:
    """A background thread that calls `stop` once a newer release has migrated the database.

    It checks every `seconds`, during a `with` block. If it called `stop`, leaving the block raises
    `OutdatedRelease`.
    """

    def __init__(self, database: Database, seconds: float, stop: Callable[[], None]) -> None:
        self._database, self._seconds, self._stop = database, seconds, stop
        self._ended = threading.Event()
        self.error: OutdatedRelease | None = None

    def __enter__(self) -> "SchemaWatch":
        threading.Thread(target=self._watch, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        if self.error:
            raise self.error

    def _watch(self) -> None:
        while not self.error and not self._ended.wait(self._seconds):
            try:
                with self._database.read() as connection:
                    self._database.check_schema(connection)
            except OutdatedRelease as error:
                self.error = error
                log.error("%s", error)
                self._stop()
            except sa.exc.SQLAlchemyError:
                continue  # the scheduled jobs already report an unreachable database
