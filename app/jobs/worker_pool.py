"""Runs a scan's tasks, which compute daily verdicts, in worker processes.

Every worker imports this module, so its imports stay light.
"""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module

from threadpoolctl import threadpool_limits

from app.core.errors import Unavailable
from app.core.process import tune_process
from app.scans.judging import JudgingTask, judge
from app.scans.verdict import Verdict

Result = list[Verdict] | Exception
DAYS_PER_BATCH = 8  # at a close a task has one day, which is too little to send alone


@dataclass
class _TaskBatch:
    """Some of a scan's tasks that are sent to a worker process together, with their results."""

    tasks: list[JudgingTask] = field(default_factory=list)
    results: Future[list[Result]] | None = None  # None until it is sent


class WorkerPool:
    """A pool of worker processes that run a scan's tasks, each of which computes daily verdicts.

    Small tasks are collected until they cover eight days, and then sent to a worker together.
    """

    def __init__(self, workers: int, low_priority: bool = False) -> None:
        spawn = multiprocessing.get_context("spawn")
        self._executor = ProcessPoolExecutor(workers, spawn, _prepare_worker, (low_priority,))
        self._unsent = _TaskBatch()

    def submit(self, task: JudgingTask) -> Callable[[], Result]:
        """Add a task to the current batch, and return a call that waits for the task's result.

        The batch is sent when it is full, or when one of its results is first wanted.
        """
        batch = self._unsent
        batch.tasks.append(task)
        if sum(len(queued.cases) for queued in batch.tasks) >= DAYS_PER_BATCH:
            self._send(batch)
        return partial(self._result, batch, len(batch.tasks) - 1)

    def close(self) -> None:
        self._executor.shutdown(cancel_futures=True)

    def _send(self, batch: _TaskBatch) -> Future[list[Result]]:
        """Send the batch to a worker unless it has been sent, and return its future results."""
        if batch.results is None:
            with _reporting_dead_workers():
                batch.results = self._executor.submit(_attempt_all, batch.tasks)
            self._unsent = _TaskBatch()
        return batch.results

    def _result(self, batch: _TaskBatch, position: int) -> Result:
        with _reporting_dead_workers():
            return self._send(batch).result()[position]


@contextmanager
def _reporting_dead_workers() -> Iterator[None]:
    """Turn the death of a worker process into an `Unavailable` error that says what to do."""
    try:
        yield
    except BrokenExecutor:
        raise Unavailable("A worker process died. What was stored is kept: scan again.") from None


def one_blas_thread() -> AbstractContextManager[object]:
    """Limit BLAS to one thread, and return a context manager that lifts the limit on exit.

    One thread is faster on matrices this small, and sums in the same order everywhere.
    """
    import_module("scipy.linalg")  # it brings a BLAS of its own, which must be loaded to be limited
    limit: AbstractContextManager[object] = threadpool_limits(1)
    return limit


def attempt(task: JudgingTask) -> Result:
    """Compute and return the verdicts of a task's days, or return the exception if that fails."""
    try:
        return judge(task)
    except Exception as error:
        return error


def _attempt_all(tasks: list[JudgingTask]) -> list[Result]:
    return [attempt(task) for task in tasks]


def _prepare_worker(low_priority: bool) -> None:
    """Set up a new worker process: one BLAS thread, Ctrl-C ignored, and an exit with its parent."""
    tune_process()
    one_blas_thread()
    if low_priority and hasattr(os, "nice"):
        os.nice(10)  # requests, and the process that feeds us, come first
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if parent := multiprocessing.parent_process():

        def end_with_parent() -> None:
            parent.join()
            os._exit(1)

        threading.Thread(target=end_with_parent, daemon=True).start()
