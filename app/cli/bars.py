"""Commands that bring bars in and data out."""

import datetime as dt
import json
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from app.cli.support import (
    AsJson,
    From,
    Symbols,
    To,
    chosen,
    connect,
    note,
    parse_date,
    report_work,
    with_progress,
)
from app.core.errors import InvalidInput, describe, storable

if TYPE_CHECKING:
    from app.bars.importing import ImportReport
    from app.context import Context
    from app.markets.instruments import Instrument

_REJECTIONS_SHOWN = 50


def import_files(
    cli: typer.Context,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", readable=False)],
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
    from app.bars.files.containers import read_path
    from app.bars.files.options import read_options
    from app.bars.importing import import_file
    from app.core.database import raise_if_outage

    options = read_options(
        column or [], timezone=timezone, stamp=stamp, date_order=date_order, decimal=decimal
    )
    load = partial(
        import_file,
        connect(cli),
        symbol=symbol,
        calendar=calendar,
        options=options,
        dry_run=dry_run,
    )
    reports: list[tuple[str, ImportReport]] = []
    refusals = []
    with with_progress("Importing") as work:
        for done, path in enumerate(files, 1):
            name = storable(str(path))
            try:
                reports += [(name, report) for report in load(read_path(path))]
            except Exception as error:  # whatever one file does, the others are read
                raise_if_outage(error)
                cause = describe(error)
                refusals.append(f"Error: {name} was refused, and nothing of it stored. {cause}")
            work.progress(done, len(files))
    if as_json:
        items = [{"file": path, **report.model_dump(mode="json")} for path, report in reports]
        typer.echo(json.dumps(items, indent=2))
    elif reports:
        typer.echo("\n".join(_describe(path, report) for path, report in reports))
    if refusals:
        note("\n".join(refusals))
        raise typer.Exit(1)


def fetch(
    cli: typer.Context,
    symbols: Symbols = None,
    since: Annotated[
        str | None, typer.Option(metavar="DATE", help="Fetch again from here.")
    ] = None,
) -> None:
    """Ask the providers for the closed days that lack bars."""
    context = connect(cli)
    instruments = chosen(context, symbols)
    for instrument in instruments:
        if instrument.provider == "none":
            note(f"{instrument.symbol} has no provider. `rangewatch set` gives it one.")
    if not fetch_now(context, instruments, parse_date(since)):
        raise typer.Exit(1)


def fetch_now(
    context: "Context", instruments: Sequence["Instrument"], since: dt.date | None = None
) -> bool:
    from app.bars.providers.registry import open_providers
    from app.jobs import fetching
    from app.jobs.runs import recorded
    from app.markets.instruments import watched_symbols

    with context.database.read() as connection:
        watched = watched_symbols(connection)
    with (
        with_progress("Fetching") as work,
        recorded(context, work, "fetch", "cli", [one.symbol for one in instruments]),
        open_providers(context.settings, watched) as providers,
    ):
        fetching.fetch(context, instruments, providers, work, since)
    return report_work("Fetched", work)


def check_provider(
    cli: typer.Context,
    provider: Literal["yahoo", "alpaca", "tencent", "sina", "folder", "simulated"],
    symbol: str,
    calendar: Annotated[str | None, typer.Option()] = None,
) -> None:
    """Ask a provider for the last five days from this host, and store nothing."""
    from app.bars.providers.checking import DayCheck, check
    from app.core.spreadsheet import write_csv

    days, problems = check(connect(cli), provider, symbol, calendar)
    write_csv(sys.stdout, DayCheck, days)
    note("\n".join(problems) or f"{provider} works from here. Compare the prices with a chart.")
    if not any(day.bars for day in days):
        raise typer.Exit(1)


def export(
    cli: typer.Context,
    what: Literal["bars", "signals", "alerts"],
    symbol: Annotated[str | None, typer.Option(help="Default: all; bars need one.")] = None,
    first: From = None,
    last: To = None,
) -> None:
    """Write bars, signals or alerts as CSV, oldest first."""
    from app.alerts.listing import Alert, list_alerts
    from app.alerts.signals import Signal, list_signals
    from app.bars.listing import Bar, list_bars
    from app.core.paging import Selection, every_item
    from app.core.spreadsheet import write_csv

    context = connect(cli)
    instruments = chosen(context, [symbol] if symbol else None)
    selection = Selection(symbol, parse_date(first), parse_date(last))
    with context.database.read() as connection:
        if what == "signals":
            signals = partial(list_signals, connection, now=context.clock(), oldest_first=True)
            write_csv(sys.stdout, Signal, every_item(signals, selection))
        elif what == "alerts":
            alerts = partial(list_alerts, connection, oldest_first=True)
            write_csv(sys.stdout, Alert, every_item(alerts, selection))
        elif len(instruments) > 1:
            raise InvalidInput("Several instruments are watched. Choose one with --symbol.")
        else:
            pages = (
                partial(list_bars, connection, one, context.calendars.get(one.calendar))
                for one in instruments
            )
            write_csv(
                sys.stdout, Bar, (bar for page in pages for bar in every_item(page, selection))
            )


def _describe(path: str, report: "ImportReport") -> str:
    new = ", a new instrument" if report.new_instrument else ""
    dry = " Dry run: nothing was stored." if report.dry_run else ""
    lines = [f"{path}: {report.symbol} on {report.calendar}{new}.{dry}"]
    for read in report.read_as[:5]:
        columns = ", ".join(f"{role}={name}" for role, name in read.columns.items())
        size = (
            f"{read.row_seconds / 60:g}-minute"
            if read.row_seconds >= 60
            else f"{read.row_seconds}-second"
        )
        lines += [
            f"  format   {read.format}, decimal {read.decimal}",
            f"  columns  {columns}",
            f"  times    {read.times}; zone {read.timezone}",
            f"  rows     {size}, stamped at the {read.stamp} ({read.stamp_reason})",
        ]
    extras = {"duplicates": report.duplicates, "auction prints folded in": report.folded}
    lines += [
        f"  read     {report.rows_read:,} rows"
        + (f", {report.first_day} to {report.last_day}" if report.first_day else ""),
        f"  result   {report.stored:,} stored, {report.unchanged:,} unchanged, "
        f"{report.revised:,} revised, {report.outside_hours:,} outside hours, "
        f"{report.rejected:,} rejected"
        + "".join(f", {count:,} {name}" for name, count in extras.items() if count),
    ]
    shown = report.rejections[:_REJECTIONS_SHOWN]
    lines += [f"  rejected line {rejection.line}: {rejection.reason}" for rejection in shown]
    if report.rejected > len(shown):
        lines.append(
            f"  rejected and {report.rejected - len(shown):,} more; --json lists up to 1,000"
        )
    return "\n".join(lines + [f"  note     {text}" for text in report.notes])
