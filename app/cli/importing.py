"""The `import` command."""

import glob
import json
import sys
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from app.cli.support import AsJson, connect, note, with_progress
from app.core.errors import RangewatchError, describe, storable
from app.core.text import counted

if TYPE_CHECKING:
    from app.imports.importing import ImportedFile

_BYTES_AT_ONCE = 64 * 2**20  # of files that are weighed together
_REFUSALS_SHOWN = 20


def import_files(
    cli: typer.Context,
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", readable=False, help="Or a folder, a pattern, or -."),
    ],
    symbol: Annotated[str | None, typer.Option(help="Default: those that the file names.")] = None,
    calendar: Annotated[
        str | None, typer.Option(help="For a new instrument: XNYS, XSHG...")
    ] = None,
    timezone: Annotated[str | None, typer.Option(help="The zone of unlabelled times.")] = None,
    stamp: Annotated[
        Literal["start", "end"] | None, typer.Option(help="Default: inferred.")
    ] = None,
    date_order: Annotated[Literal["dmy", "mdy", "ymd"] | None, typer.Option()] = None,
    decimal: Annotated[Literal["point", "comma"] | None, typer.Option()] = None,
    column: Annotated[
        list[str] | None, typer.Option(metavar="ROLE=NAME", help="Such as high=Top or high=3.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Report, and store nothing.")] = False,
    as_json: AsJson = False,
) -> None:
    """Import bars from files. Each file is stored whole or not at all."""
    from app.cli.import_text import import_text
    from app.imports import importing
    from app.imports.files.extraction import NoRows
    from app.imports.files.options import read_options

    options = read_options(
        column or [], timezone=timezone, stamp=stamp, date_order=date_order, decimal=decimal
    )
    context, paths = connect(cli), [path for given in files for path in _expanded(given)]
    results: list[ImportedFile] = []
    with with_progress("Importing") as work:
        done = count(1)

        def advance() -> None:
            work.progress(next(done), len(paths))

        for batch in _batches(paths, results):
            results += importing.import_files(
                context, batch, symbol, calendar, options, dry_run, advance
            )
    reports = [(file.name, report) for file in results for report in file.reports]
    empty = [file for file in results if reports and isinstance(file.refusal, NoRows)]
    if as_json:
        items = [{"file": name, **report.model_dump(mode="json")} for name, report in reports]
        typer.echo(json.dumps(items, indent=2))
    elif reports:
        typer.echo(import_text(reports))
    if empty:
        note(f"Skipped {counted(len(empty), 'file')} without rows, such as {empty[0].name}.")
    refusals = [
        f"Error: {file.name} was refused, and nothing of it stored. {describe(file.refusal)}"
        for file in results
        if file.refusal and file not in empty
    ]
    if refusals:
        note("\n".join(refusals[:_REFUSALS_SHOWN]))
        if (more := len(refusals) - _REFUSALS_SHOWN) > 0:
            note(f"{more:,} more were refused.")
        raise typer.Exit(1)


def _expanded(given: Path) -> list[Path]:
    """A folder's files or a pattern's. Not every shell expands patterns, or so many names."""
    from app.fetching.providers.folder import OPTIONS_FILE
    from app.imports.files.containers import NOT_DATA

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


def _batches(
    paths: list[Path], unreadable: list["ImportedFile"]
) -> Iterator[list[tuple[str, bytes]]]:
    from app.imports.files import limits
    from app.imports.files.containers import read_path
    from app.imports.importing import ImportedFile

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
