"""Provides what the benchmarks share: timing, scratch databases, real data and tables."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import psutil

from tests.support.postgres import is_reachable, scratch_database
from tests.support.world import ROOT, World

OUTPUT = ROOT / "benchmarks/output"
RANGEWATCH = [sys.executable, "-m", "app.cli"]


class Unavailable(Exception):
    """The error that skips a benchmark because a file or program that it needs is missing."""


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table as Markdown."""
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def in_parallel(function: Callable[..., Any], jobs: Iterable[tuple[Any, ...]]) -> list[Any]:
    """Call a function on each tuple of arguments in a process pool, and return the results."""
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(function, *zip(*jobs, strict=True)))


def real_file(symbol: str) -> Path:
    """Return the path of a symbol's real 5-minute bars, or raise Unavailable if they are absent."""
    path = Path(
        os.environ.get("BENCHMARK_DATA", ROOT.parent / "shared/data"), f"{symbol}_5min.csv.gz"
    )
    if not path.exists():
        raise Unavailable(f"needs {path.name}; give its folder with --data")
    return path


def databases() -> list[str]:
    """Return the databases to measure: SQLite, and PostgreSQL if it can be reached."""
    return ["SQLite", "PostgreSQL"] if is_reachable() else ["SQLite"]


@contextmanager
def fresh_world(database: str = "SQLite") -> Iterator[World]:
    """Yield a temporary test installation with an empty SQLite or PostgreSQL database."""
    scratch = scratch_database() if database == "PostgreSQL" else nullcontext()
    with (
        tempfile.TemporaryDirectory() as folder,
        scratch as url,
        World(folder, url, migrate_first=False) as world,
    ):
        yield world


def seconds(call: Callable[[], object]) -> float:
    """Call a function, and return how many seconds it took."""
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def measure(command: Sequence[object], world: World, tree: Path = ROOT) -> tuple[float, float]:
    """Run a command, and return its seconds and the peak memory in GB of it and its children.

    It runs in the source folder `tree`, with the settings of the test installation `world`.
    """
    began, peak = time.perf_counter(), 0
    environment = os.environ | world.environment
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    process = subprocess.Popen(list(map(str, command)), env=environment, cwd=tree, **quiet)
    parent = psutil.Process(process.pid)
    while process.poll() is None:
        with suppress(psutil.Error, subprocess.TimeoutExpired):
            peak = max(peak, sum(p.memory_info().rss for p in [parent, *parent.children(True)]))
            process.wait(0.05)
    if process.returncode:
        raise RuntimeError(process.stderr.read().decode())
    return time.perf_counter() - began, peak / 1e9
