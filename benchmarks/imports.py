"""Times `rangewatch import` in each release against the database's bulk load of the same rows."""

import shutil
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from app.bars.rows import FIELDS
from app.core.database import Database
from benchmarks.release import beside_releases
from benchmarks.support import (
    RANGEWATCH,
    Unavailable,
    databases,
    fresh_world,
    measure,
    print_table,
)
from tests.support.market import bars
from tests.support.postgres import find_program
from tests.upgrade.conftest import RELEASED_COMMITS

BARS, ROWS_PER_SYMBOL = 10**7, 200_000


def main() -> None:
    if not shutil.which("sqlite3"):
        raise Unavailable("needs the sqlite3 shell")
    with tempfile.TemporaryDirectory() as folder, beside_releases(*RELEASED_COMMITS) as trees:
        ours, theirs = _write_files(Path(folder), BARS)
        rows = (_race(database, ours, theirs, trees) for database in databases())
        print_table([f"{BARS:,} bars", "Bulk load", *RELEASED_COMMITS, "Now"], rows)


def _write_files(folder: Path, count: int) -> tuple[Path, Path]:
    """Write `count` bars to two CSV files, and return their paths.

    The first is for `rangewatch import`, and the second for the database's bulk loader.
    """
    frame = bars("2015-01-02", "2025-12-31")[:ROWS_PER_SYMBOL]
    numbers = {name: frame[name].to_numpy() for name in FIELDS}
    epochs = frame.timestamp.dt.as_unit("s").astype("int64").to_numpy()
    times, ids = (
        frame.timestamp.map(lambda t: t.isoformat()).tolist(),
        range(1, count // len(frame) + 1),
    )
    files = {
        "ours.csv": [
            {"symbol": [f"S{k}"] * len(frame), "timestamp": times, **numbers} for k in ids
        ],
        "theirs.csv": [
            {"instrument_id": np.full(len(frame), k), "start_epoch": epochs, **numbers} for k in ids
        ],
    }
    plain = pyarrow.csv.WriteOptions(quoting_style="none", quoting_header="none")
    for name, parts in files.items():
        pyarrow.csv.write_csv(pa.concat_tables(map(pa.table, parts)), folder / name, plain)
    return folder / "ours.csv", folder / "theirs.csv"


def _race(database: str, ours: Path, theirs: Path, trees: list[Path]) -> list[str]:
    """Time the bulk load of `theirs` and each release's import of `ours`, and return a table row.

    `trees` are the releases' source folders.
    """
    loaders = {
        "SQLite": lambda url: [
            "sqlite3",
            url.removeprefix("sqlite:///"),
            f".import --csv --skip 1 {theirs} bars",
        ],
        "PostgreSQL": lambda url: [
            find_program("psql"),
            url,
            "-c",
            rf"\copy bars FROM '{theirs}' CSV HEADER",
        ],
    }
    with fresh_world(database) as world:
        world.sql("SELECT 1")  # which makes the tables
        bulk, _memory = measure(loaders[database](world.url), world)
        assert world.sql("SELECT count(*) FROM bars") == [(BARS,)]
    cells = [database, f"{bulk:.1f} s"]
    for tree in trees:
        with fresh_world(database) as world:
            seconds, memory = measure([*RANGEWATCH, "import", ours], world, tree)
            with closing(Database(world.url)) as filled, filled.read() as connection:
                assert connection.exec_driver_sql("SELECT count(*) FROM bars").scalar() == BARS
        cells.append(f"{seconds:.1f} s ({seconds / bulk:.1f}x), {memory:.1f} GB")
    return cells
