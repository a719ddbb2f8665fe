"""Runs a scan's computations in this process, in a pool of processes, or on a Dask cluster."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from app import __version__
from app.core.errors import InvalidInput, Unavailable
from app.jobs.worker_pool import DAYS_PER_BATCH, Result, WorkerPool, attempt, one_blas_thread
from app.scans.judging import JudgingTask

Label = TypeVar("Label")
LONG_SCAN = 500  # days; worth starting a process for
_MOST_DEFAULT_WORKERS = 4  # the main process cannot keep more busy at a close
_CLUSTER_PATIENCE = 30  # seconds without a scheduler, or without any worker


@dataclass(frozen=True)
class Engine:
    """An executor for a scan's tasks, which limits how many may be pending at once.

    Each task works out whether some days of one instrument were normal or abnormal.
    """

    # Starts a task, and returns a call that waits for its result.
    submit: Callable[[JudgingTask], Callable[[], Result]]
    in_flight: int  # batches of tasks that may be pending at once, which bounds memory
    parcel_days: int = 1  # the days that fill a batch. Smaller tasks share a batch

    def judge(self, tasks: Iterable[tuple[Label, JudgingTask]]) -> Iterator[tuple[Label, Result]]:
        """Run labelled tasks, and yield each label with its task's result, in the tasks' order.

        The result of a task that fails is its exception.
        """
        waiting: deque[tuple[Label, Callable[[], Result], int]] = deque()
        room = self.in_flight * self.parcel_days
        for label, task in tasks:
            size = min(len(task.cases), self.parcel_days) or 1
            waiting.append(
                (label, self.submit(task) if task.days else partial(attempt, task), size)
            )
            room -= size
            while room <= 0:
                oldest, result, size = waiting.popleft()
                room += size
                yield oldest, result()
        for label, result, _ in waiting:
            yield label, result()


def workers_for(days: int, chosen: int | None = None) -> int:
    """Return how many worker processes should scan this many days.

    That is `chosen`, if the user gave a number. Otherwise it is 1 for under 500 days, and else one
    for each core, up to four.
    """
    if chosen or days < LONG_SCAN:
        return chosen or 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_DEFAULT_WORKERS)


@contextmanager
def open_engine(
    workers: int = 1, cluster: str | None = None, *, apart: bool = False, low_priority: bool = False
) -> Iterator[Engine]:
    """Yield an executor for a scan's tasks: the Dask `cluster`, a process pool, or this process.

    A pool is used if `workers` is over 1, or if `apart` is set, which keeps this process free to
    answer requests. With `low_priority`, the pool's processes run at a lower CPU priority.
    """
    if cluster:
        with _cluster_engine(cluster) as engine:
            yield engine
    elif workers > 1 or apart:
        with closing(WorkerPool(workers, low_priority)) as pool:
            yield Engine(pool.submit, 6 * workers, DAYS_PER_BATCH)
    else:
        with one_blas_thread():
            yield Engine(lambda task: partial(attempt, task), 1)


def _on_cluster(task: JudgingTask, version: str) -> Result:
    """Run one task of a scan on a Dask worker, and return its verdicts or its exception.

    If the worker's release of Rangewatch is not `version`, return an error instead.
    """
    if version != __version__:
        return Unavailable(f"A worker runs Rangewatch {__version__}, and this is {version}.")
    with one_blas_thread():
        return attempt(task)


@contextmanager
def _cluster_engine(address: str) -> Iterator[Engine]:
    """Connect to the Dask scheduler at `address`, and yield an engine that submits tasks to it."""
    try:
        from distributed import Client
    except ImportError:
        raise InvalidInput(
            '--cluster needs Dask: pip install ".[cluster]" in the checkout.'
        ) from None
    try:
        client = Client(address, timeout=_CLUSTER_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise Unavailable(f"Cannot reach a Dask scheduler at {address}: {error}") from None

    def wait(future: Any) -> Result:
        while True:
            try:
                result: Result = future.result(timeout=_CLUSTER_PATIENCE)
                return result
            except TimeoutError:
                if not client.nthreads():
                    raise Unavailable(f"The cluster at {address} has no workers.") from None
            except Exception as error:
                raise Unavailable(f"The cluster failed: {error!r}. Scan again to go on.") from None

    with client:
        threads = sum(client.nthreads().values())
        submit = partial(client.submit, _on_cluster, version=__version__, pure=False)
        yield Engine(lambda task: partial(wait, submit(task)), 4 * max(threads, 2))
