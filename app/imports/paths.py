"""Imports files, folders and patterns, as many files at a time as memory allows."""

import glob
import sys
from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from pathlib import Path

from app.context import Context
from app.core.errors import RangewatchError, storable
from app.core.work import Work
from app.imports.files import limits
from app.imports.files.containers import NOT_DATA, read_path
from app.imports.files.options import OPTIONS_FILE, ReadOptions
from app.imports.importing import ImportedFile, import_files

_BYTES_AT_ONCE = 64 * 2**20  # of files that are weighed together


def import_paths(
    context: Context,
    given: Sequence[Path],
    symbol: str | None,
    calendar: str | None,
    options: ReadOptions,
    work: Work,
    *,
    dry_run: bool = False,
) -> list[ImportedFile]:
    found = [(path, _telling_part(path, one)) for one in given for path in _expanded(one)]
    parts, done = {storable(str(path)): part for path, part in found}, count(1)
    results: list[ImportedFile] = []

    def advance() -> None:
        work.progress(next(done), len(found))

    for batch in _batches((path for path, _ in found), results):
        results += import_files(context, batch, symbol, calendar, options, dry_run, advance, parts)
    return results


def _expanded(given: Path) -> list[Path]:
    """A folder's files or a pattern's. Not every shell expands patterns, or so many names."""
    if given.is_dir():
        found = [
            path
            for path in given.rglob("*")
            if path.is_file()
            and path.name != OPTIONS_FILE
            and not NOT_DATA.search(path.relative_to(given).as_posix())
        ]
        return sorted(found) or [given]
    matches = [] if given.exists() else glob.glob(str(given), recursive=True)  # noqa: PTH207
    return [path for match in sorted(matches) for path in _expanded(Path(match))] or [given]


def _telling_part(path: Path, given: Path) -> str:
    """Above what was given, a folder is more likely a person's name, unless it is in capitals."""
    top = given if given.is_dir() else path.parent
    own = path.relative_to(top)
    return storable(str(top.name / own if top.name == top.name.upper() else own))


def _batches(
    paths: Iterable[Path], unreadable: list[ImportedFile]
) -> Iterator[list[tuple[str, bytes]]]:
    batch: list[tuple[str, bytes]] = []
    size = 0
    for path in paths:
        name = storable(str(path))
        try:
            content = (
                sys.stdin.buffer.read(limits.MOST_BYTES + 1) if name == "-" else read_path(path)
            )
        except RangewatchError as error:
            unreadable.append(ImportedFile(name, refusal=error))
            continue
        if batch and size + len(content) > _BYTES_AT_ONCE:
            yield batch
            batch, size = [], 0
        batch.append((name, content))
        size += len(content)
    yield batch
