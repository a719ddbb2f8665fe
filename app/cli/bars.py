"""Commands that fetch bars, delete them, and export data."""

import datetime as dt
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from app.cli.support import (
    Symbols,
    chosen,
    connect,
    note,
    parse_date,
    report_work,
    with_progress,
)
from app.core.text import some_of

if TYPE_CHECKING:
    from app.context import Context
    from app.markets.instruments import Instrument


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
    if idle := [one.symbol for one in instruments if one.provider == "none"]:
        note(f"{some_of(idle)} has no provider. `rangewatch set` gives it one.")
    if symbols and (retired := [one.symbol for one in instruments if one.retired]):
        note(f"{some_of(retired)} is retired. `rangewatch retire --undo` watches it again.")
    if not fetch_now(context, instruments, parse_date(since)):
        raise typer.Exit(1)


def fetch_now(
    context: "Context", instruments: Sequence["Instrument"], since: dt.date | None = None
) -> bool:
    from app.fetching import rounds
    from app.fetching.providers.registry import open_providers
    from app.jobs.runs import recorded
    from app.markets.instruments import watched_symbols

    with context.database.read() as connection:
        watched = watched_symbols(connection)
    with (
        with_progress("Fetching") as work,
        recorded(context, work, "fetch", "cli", [one.symbol for one in instruments]),
        open_providers(context.settings, watched, clock=context.clock) as providers,
    ):
        rounds.fetch(context, instruments, providers, work, since, insist=True)
    return report_work("Fetched", work)


def check_provider(
    cli: typer.Context,
    provider: Literal["yahoo", "alpaca", "tencent", "sina", "folder", "simulated"],
    symbol: str,
    calendar: Annotated[str | None, typer.Option()] = None,
) -> None:
    """Ask a provider for the last five days and a quote from this host, and store nothing."""
    from app.core.spreadsheet import write_csv
    from app.fetching.providers.checking import DayCheck, check, symbol_and_calendar
    from app.live.vendors.base import Listing
    from app.live.vendors.checking import check_quote

    context = connect(cli)
    days, problems = check(context, provider, symbol, calendar)
    write_csv(sys.stdout, DayCheck, days)
    note("\n".join(problems) or f"{provider} works from here. Compare the prices with a chart.")
    note(check_quote(context, provider, Listing(*symbol_and_calendar(context, symbol, calendar))))
    if not any(day.bars for day in days):
        raise typer.Exit(1)


def delete_bars(
    cli: typer.Context,
    symbol: str,
    first: Annotated[str, typer.Option("--from", metavar="DATE", help="First trading day.")],
    last: Annotated[str, typer.Option("--to", metavar="DATE", help="Last trading day.")],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Count, and delete nothing.")] = False,
) -> None:
    """Delete a range of days' bars. Their verdicts are revised, and stay readable."""
    from app.bars.deleting import delete_days

    done = delete_days(connect(cli), symbol, parse_date(first), parse_date(last), dry_run=dry_run)
    if not done.days:
        return note(f"{done.symbol} has no bars from {first} to {last}.")
    span = f"{done.bars:,} bars of {done.symbol} on {done.days:,} days"
    span += f", {done.first_day} to {done.last_day}"
    return note(f"Would delete {span}." if dry_run else f"Deleted {span}. Scan to revise verdicts.")
