"""Judges tasks in other processes. Each of them imports this module, so it stays light."""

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
DAYS_PER_PARCEL = 8  # at a close a task is one day, too little to hand over on its own


@dataclass
class _Parcel:
    tasks: list[JudgingTask] = field(default_factory=list)
    results: Future[list[Result]] | None = None  # None until it is sent


class WorkerPool:
    def __init__(self, workers: int, low_priority: bool = False) -> None:
        spawn = multiprocessing.get_context("spawn")
        self._executor = ProcessPoolExecutor(workers, spawn, _prepare_worker, (low_priority,))
        self._filling = _Parcel()

    def submit(self, task: JudgingTask) -> Callable[[], Result]:
        parcel = self._filling
        parcel.tasks.append(task)
        if sum(len(one.cases) for one in parcel.tasks) >= DAYS_PER_PARCEL:
            self._send(parcel)
        return partial(self._result, parcel, len(parcel.tasks) - 1)

    def close(self) -> None:
        self._executor.shutdown(cancel_futures=True)

    def _send(self, parcel: _Parcel) -> Future[list[Result]]:
        if parcel.results is None:
            with _telling_of_deaths():
                parcel.results = self._executor.submit(_attempt_all, parcel.tasks)
            self._filling = _Parcel()
        return parcel.results

    def _result(self, parcel: _Parcel, position: int) -> Result:
        with _telling_of_deaths():
            return self._send(parcel).result()[position]


@contextmanager
def _telling_of_deaths() -> Iterator[None]:
    try:
        yield
    except BrokenExecutor:
        raise Unavailable("A worker process died. What was stored is kept: scan again.") from None


def one_blas_thread() -> AbstractContextManager[object]:
    """It is faster on matrices this small, and sums in the same order everywhere."""
    import_module("scipy.linalg")  # it brings a BLAS of its own, which must be loaded to be limited
    limit: AbstractContextManager[object] = threadpool_limits(1)
    return limit


def attempt(task: JudgingTask) -> Result:
    try:
        return judge(task)
    except Exception as error:
        return error


def _attempt_all(tasks: list[JudgingTask]) -> list[Result]:
    return [attempt(task) for task in tasks]


def _prepare_worker(low_priority: bool) -> None:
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
