"""Importing a CSV against the database's own bulk load of the same rows into the same table."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from app.bars.rows import FIELDS
from app.imports.importing import import_file
from benchmarks.support import (
    RANGEWATCH,
    Unavailable,
    databases,
    fresh_world,
    measure,
    print_table,
    seconds,
)
from tests.support.market import bars
from tests.support.postgres import find_program

ROWS_PER_SYMBOL = 200_000


def main() -> None:
    if not shutil.which("sqlite3"):
        raise Unavailable("needs the sqlite3 shell")
    rows = []
    for count, repeats in ((10**6, 3), (10**7, 1)):
        with tempfile.TemporaryDirectory() as folder:
            ours, theirs = _write_files(Path(folder), count)
            for database in databases():
                runs = [_race(database, ours, theirs, count) for _ in range(repeats)]
                bulk, call, command, memory = np.median(runs, axis=0)
                times = [f"{own:.1f} s ({own / bulk:.1f}x)" for own in (call, command)]
                rows.append([database, f"{count:,}", f"{bulk:.1f} s", *times, f"{memory:.1f} GB"])
    print_table(["Database", "Bars", "Bulk load", "Import", "With start-up", "Memory"], rows)


def _write_files(folder: Path, count: int) -> tuple[Path, Path]:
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


def _race(database: str, ours: Path, theirs: Path, count: int) -> list[float]:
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
    ways = [
        lambda world: measure(loaders[database](world.url), world)[:1],
        lambda world: [seconds(lambda: import_file(world.context, ours.read_bytes()))],
        lambda world: measure([*RANGEWATCH, "import", ours], world),
    ]
    results = []
    for way in ways:
        with fresh_world(database) as world:
            world.context.calendars.get("XNYS")
            results += way(world)
            assert world.sql("SELECT count(*) FROM bars") == [(count,)]
    return results
