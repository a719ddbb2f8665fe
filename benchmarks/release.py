"""Times the current code against the last release, which is taken from git history."""

import compileall
import io
import os
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.population import TEMPLATES
from benchmarks.support import RANGEWATCH, databases, fresh_world, measure, print_table, seconds
from tests.support.world import ROOT, World
from tests.upgrade.conftest import RELEASED_COMMITS

RELEASE = max(RELEASED_COMMITS)
CLOSES = ("2026-12-14", "2026-12-15", "2026-12-16", "2026-12-17")
COMMANDS = ("list", "status S1", "export signals --symbol S1", "export bars --symbol S1")
_POPULATE = """
import sys
from benchmarks.population import World, populate
populate(World(sys.argv[1], sys.argv[2]), int(sys.argv[3]), 130)
"""


def main() -> None:
    with beside_releases(RELEASE) as trees:
        print_table(["Work", f"Release {RELEASE}", "Now", "Times as fast"], _rows(trees))


@contextmanager
def beside_releases(*versions: str) -> Iterator[list[Path]]:
    """Yield a temporary source folder for each of these releases, followed by this checkout."""
    with tempfile.TemporaryDirectory() as folder:
        trees = [*(Path(folder, version) for version in versions), ROOT]
        for version in versions:
            git = ["git", "-C", ROOT, "archive", "--format=zip", RELEASED_COMMITS[version]]
            zipfile.ZipFile(io.BytesIO(subprocess.check_output(git))).extractall(
                Path(folder, version)
            )
        for tree in trees:  # as an install would, even where Python is set not to
            for package in ("app", "detector"):
                compileall.compile_dir(tree / package, quiet=1)
        yield trees


def _rows(trees: list[Path]) -> Iterator[list[str]]:
    """Yield table rows that compare the old and new code on a close and on short commands."""
    for database in databases():
        with ExitStack() as stack:
            worlds = _populated(stack, trees, database, 1000)
            close = [sys.executable, "-m", "benchmarks.one_close"]
            runs = [
                [
                    measure([*close, day, 0, TEMPLATES], world, tree)
                    for tree, world in zip(trees, worlds, strict=True)
                ]
                for day in CLOSES
            ]
        (old, old_memory), (new, memory) = (
            min(release_runs) for release_runs in zip(*runs, strict=True)
        )
        cells = f"{old:.1f} s, {old_memory:.2f} GB", f"{new:.1f} s, {memory:.2f} GB"
        yield [f"A close of 1,000, {database}", *cells, f"{old / new:.2f}"]
    with ExitStack() as stack:
        worlds = _populated(stack, trees, "SQLite", TEMPLATES)
        for command in COMMANDS:
            times: list[list[float]] = [[], []]
            for side in [0, 1, 1, 0] * 8:  # so that a drift of the host's speed hits both alike
                environment = os.environ | worlds[side].environment
                run = partial(
                    subprocess.run,
                    cwd=trees[side],
                    env=environment,
                    capture_output=True,
                    check=True,
                )
                times[side].append(seconds(partial(run, [*RANGEWATCH, *command.split()])))
            old, new = map(median, times)
            yield [f"`{command}`", f"{old:.2f} s", f"{new:.2f} s", f"{old / new:.2f}"]


def _populated(stack: ExitStack, trees: list[Path], database: str, count: int) -> list[World]:
    """Return a test installation for each source folder, filled with `count` instruments.

    Each release fills a database of its own, as it would have in real use.
    """
    worlds = [stack.enter_context(fresh_world(database)) for _ in trees]
    filling = [
        subprocess.Popen(
            [sys.executable, "-c", _POPULATE, world.folder, world.url, str(count)],
            cwd=tree,
            env=os.environ | {"PYTHONPATH": str(tree)},
        )
        for tree, world in zip(trees, worlds, strict=True)
    ]
    assert [process.wait() for process in filling] == [0, 0]
    return worlds
