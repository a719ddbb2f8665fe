"""Runs workers one transaction at a time, in an order that the seed picks, and may kill one."""

import ssl
import threading
from concurrent.futures import Executor, Future
from contextlib import contextmanager, nullcontext
from functools import cache
from types import SimpleNamespace
from unittest import mock

from apprise.plugins.email.base import NotifyEmail

from app.core.database import Database


class Killed(BaseException):
    pass


class SteppedDatabase(Database):
    """Calls `between` before each transaction or read."""

    def __init__(self, url):
        super().__init__(url)
        self.between, self._is_writing = lambda: None, False

    def read(self):
        if not self._is_writing:
            self.between()
        return super().read()

    @contextmanager
    def write(self):
        self.between()
        self._is_writing = True
        try:
            with super().write() as connection:
                yield connection
        finally:
            self._is_writing = False


def interleave(jobs, rng, kill_after, on_kill):
    """`jobs` are (database, call). The first is killed after so many steps, if it gets that far."""
    turns, back = [threading.Semaphore(0) for _ in jobs], threading.Semaphore(0)
    alive, errors, steps = list(range(len(jobs))), [], 0

    def work(number, database, call):
        def between():
            nonlocal steps
            steps += number == 0
            if number == 0 and steps >= kill_after:
                if steps == kill_after:
                    on_kill()
                raise Killed
            if len(alive) > 1:
                back.release()
                turns[number].acquire()

        turns[number].acquire()
        database.between = between
        try:
            call()
        except Killed:
            pass
        except Exception as error:
            errors.append(error)
        alive.remove(number)
        back.release()

    for number, job in enumerate(jobs):
        threading.Thread(target=work, args=[number, *job], daemon=True).start()
    running, patience = 0, rng.choice([0.5, 0.9, 0.97])
    while alive:
        running = running if running in alive and rng.random() < patience else rng.choice(alive)
        turns[running].release()
        back.acquire()
    if errors:
        raise errors[0]


class _InTurn(Executor):
    def __init__(self, _threads):
        pass

    def submit(self, call, *arguments):
        future = Future()
        future.set_result(call(*arguments))
        return future


def _apply_here(call, arguments):
    result = None if call.__name__ == "_prepare" else call(*arguments)
    return SimpleNamespace(get=lambda _timeout: result)


@contextmanager
def replayable(clock):
    """Without threads, processes or real time, whose order the system would pick."""
    fake_time = SimpleNamespace(monotonic=lambda: clock().timestamp())
    pool = SimpleNamespace(apply_async=_apply_here)
    spawn = SimpleNamespace(
        get_context=lambda _: SimpleNamespace(Pool=lambda _: nullcontext(pool)),
        TimeoutError=TimeoutError,
    )
    with (
        mock.patch("app.fetching.rounds.ThreadPoolExecutor", _InTurn),
        mock.patch("app.notifications.apprise_sending.multiprocessing", spawn),
        mock.patch("app.markets.calendars.time", fake_time),
        mock.patch("app.jobs.duties.LONG_SCAN", float("inf")),
        mock.patch("socket.getfqdn", lambda *_: "localhost"),  # mail would ask a name server
        mock.patch("ssl.create_default_context", cache(ssl.create_default_context)),  # for speed
        mock.patch.object(NotifyEmail, "request_rate_per_sec", 0),
    ):
        yield
