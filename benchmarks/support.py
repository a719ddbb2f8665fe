"""What the benchmarks share."""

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
    """This machine lacks something that the benchmark needs."""


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def in_parallel(function: Callable[..., Any], jobs: Iterable[tuple[Any, ...]]) -> list[Any]:
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(function, *zip(*jobs, strict=True)))


def real_file(symbol: str) -> Path:
    path = Path(
        os.environ.get("BENCHMARK_DATA", ROOT.parent / "shared/data"), f"{symbol}_5min.csv.gz"
    )
    if not path.exists():
        raise Unavailable(f"needs {path.name}; give its folder with --data")
    return path


def databases() -> list[str]:
    return ["SQLite", "PostgreSQL"] if is_reachable() else ["SQLite"]


@contextmanager
def fresh_world(database: str = "SQLite") -> Iterator[World]:
    scratch = scratch_database() if database == "PostgreSQL" else nullcontext()
    with (
        tempfile.TemporaryDirectory() as folder,
        scratch as url,
        World(folder, url, migrate_first=False) as world,
    ):
        yield world


def seconds(call: Callable[[], object]) -> float:
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def measure(command: Sequence[object], world: World, tree: Path = ROOT) -> tuple[float, float]:
    """A command's seconds, and the peak memory in GB of it and its children together."""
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
