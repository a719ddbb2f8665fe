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

_BYTES_AT_ONCE = 64 * 2**20  # of files that are interpreted together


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
    """Import the files, folders and glob patterns in `given`, and return each file's outcome.

    The path "-" means standard input. Progress is reported to `work`.
    """
    files = [
        (path, _part_that_may_name_symbol(path, argument))
        for argument in given
        for path in _files_in(argument)
    ]
    parts, done = {storable(str(path)): part for path, part in files}, count(1)
    results: list[ImportedFile] = []

    def advance() -> None:
        work.progress(next(done), len(files))

    for batch in _batches((path for path, _ in files), results):
        results += import_files(context, batch, symbol, calendar, options, dry_run, advance, parts)
    return results


def _files_in(argument: Path) -> list[Path]:
    """List the data files that a path stands for: a folder's files, or a glob pattern's matches.

    Any other path is returned alone. Patterns are expanded here because some shells do not expand
    them, or cannot pass so many names.
    """
    if argument.is_dir():
        files = [
            path
            for path in argument.rglob("*")
            if path.is_file()
            and path.name != OPTIONS_FILE
            and not NOT_DATA.search(path.relative_to(argument).as_posix())
        ]
        return sorted(files) or [argument]
    matches = [] if argument.exists() else glob.glob(str(argument), recursive=True)  # noqa: PTH207
    return [path for match in sorted(matches) for path in _files_in(Path(match))] or [argument]


def _part_that_may_name_symbol(path: Path, argument: Path) -> str:
    """Return the end of a file's path, in which to look for the file's symbol.

    That is the part below the folder that the user named as `argument`, or else the file's name.
    The folder just above that part is included only if its name has no lower-case letters:
    SPY/2025.csv stays whole, but anna/2025.csv gives 2025.csv, as anna is more likely a person.
    """
    top = argument if argument.is_dir() else path.parent
    relative = path.relative_to(top)
    return storable(str(top.name / relative if top.name == top.name.upper() else relative))


def _batches(
    paths: Iterable[Path], unreadable: list[ImportedFile]
) -> Iterator[list[tuple[str, bytes]]]:
    """Read files, and yield them as lists of (name, content) that total at most 64 MiB.

    A larger file is a batch of its own. Files that cannot be read are added to `unreadable`.
    """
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
