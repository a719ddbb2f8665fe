"""Defines the `import` command, which reads price bars from the user's files."""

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
        typer.Argument(
            metavar="FILE...",
            readable=False,
            help="Files, folders or patterns such as '*.csv', or - for standard input.",
        ),
    ],
    symbol: Annotated[
        str | None,
        typer.Option(
            help="The symbol that the bars belong to. Default: from a column, or from the file's "
            "name."
        ),
    ] = None,
    calendar: Annotated[
        str | None,
        typer.Option(
            help="The exchange of a new instrument, such as XNYS (New York) or XSHG (Shanghai)."
        ),
    ] = None,
    timezone: Annotated[
        str | None, typer.Option(help="The time zone of times that state none, such as UTC.")
    ] = None,
    stamp: Annotated[
        Literal["start", "end"] | None,
        typer.Option(
            help="Whether a row's time is the start or the end of its bar. Default: inferred."
        ),
    ] = None,
    date_order: Annotated[
        Literal["dmy", "mdy", "ymd"] | None,
        typer.Option(help="The order of day, month and year in dates. Default: inferred."),
    ] = None,
    decimal: Annotated[
        Literal["point", "comma"] | None,
        typer.Option(help="The decimal mark in numbers. Default: inferred."),
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE=NAME",
            help="Say which column holds a field, by name or number, such as high=Top or high=3.",
        ),
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show how the files would be read, and store nothing.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Import price bars from files.

    A file needs a time, open, high, low and close for bars of five minutes or finer. Its layout is
    worked out from its content, and the options settle whatever is ambiguous. Each file is stored
    whole or not at all.
    """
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
