"""The `import` command."""

import json
from pathlib import Path
from typing import Annotated, Literal

import typer

from app.cli.support import AsJson, connect, note, with_progress
from app.core.text import counted


def import_files(
    cli: typer.Context,
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", readable=False, help="Or a folder, a pattern, or -."),
    ],
    symbol: Annotated[
        str | None, typer.Option(help="Default: from a column, or the file's name.")
    ] = None,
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
    from app.cli.import_text import import_text, mapping_text, refusals_text
    from app.imports.files.extraction import NoRows
    from app.imports.files.options import read_options
    from app.imports.paths import import_paths

    options = read_options(
        column or [], timezone=timezone, stamp=stamp, date_order=date_order, decimal=decimal
    )
    context = connect(cli)
    with with_progress("Importing") as work:
        results = import_paths(context, files, symbol, calendar, options, work, dry_run=dry_run)
    reports = [(file.name, report) for file in results for report in file.reports]
    empty = [file for file in results if reports and isinstance(file.refusal, NoRows)]
    if as_json:
        items = [{"file": name, **report.model_dump(mode="json")} for name, report in reports]
        typer.echo(json.dumps(items, indent=2))
    elif reports:
        typer.echo(import_text(reports))
    if empty:
        note(f"Skipped {counted(len(empty), 'file')} without rows, such as {empty[0].name}.")
    if mapping := mapping_text(results):
        note(mapping)
    if refused := [file for file in results if file.refusal and file not in empty]:
        note(refusals_text(refused))
        raise typer.Exit(1)
