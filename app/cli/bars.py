"""Defines the `fetch`, `check-provider` and `delete-bars` commands."""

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
        str | None,
        typer.Option(
            metavar="DATE", help="Fetch the days from this date on again, even if they have bars."
        ),
    ] = None,
) -> None:
    """Download missing price bars from the data providers.

    Only trading days that have closed are fetched. Run `scan` afterwards to analyse them.
    """
    context = connect(cli)
    instruments = chosen(context, symbols)
    if idle := [fund.symbol for fund in instruments if fund.provider == "none"]:
        note(f"{some_of(idle)} has no provider. `rangewatch set` gives it one.")
    if symbols and (retired := [fund.symbol for fund in instruments if fund.retired]):
        note(f"{some_of(retired)} is retired. `rangewatch retire --undo` watches it again.")
    if not fetch_now(context, instruments, parse_date(since)):
        raise typer.Exit(1)


def fetch_now(
    context: "Context", instruments: Sequence["Instrument"], since: dt.date | None = None
) -> bool:
    """Fetch the instruments' missing bars, print a summary, and return whether no error arose.

    With `since`, the days from that date on are fetched again.
    """
    from app.fetching import rounds
    from app.fetching.providers.registry import open_providers
    from app.jobs.runs import recorded
    from app.markets.instruments import watched_symbols

    with context.database.read() as connection:
        watched = watched_symbols(connection)
    with (
        with_progress("Fetching") as work,
        recorded(context, work, "fetch", "cli", [fund.symbol for fund in instruments]),
        open_providers(context.settings, watched, clock=context.clock) as providers,
    ):
        rounds.fetch(context, instruments, providers, work, since, insist=True)
    return report_work("Fetched", work)


def check_provider(
    cli: typer.Context,
    provider: Literal["yahoo", "alpaca", "tencent", "sina", "folder", "simulated"],
    symbol: str,
    calendar: Annotated[
        str | None,
        typer.Option(help="The symbol's exchange, such as XNYS. Default: from the symbol."),
    ] = None,
) -> None:
    """Check that a data provider works from this machine.

    This asks the provider for a symbol's last five days of bars and for a live quote, and stores
    nothing.
    """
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
    first: Annotated[
        str, typer.Option("--from", metavar="DATE", help="The first trading day to delete.")
    ],
    last: Annotated[
        str, typer.Option("--to", metavar="DATE", help="The last trading day to delete.")
    ],
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only count the bars, and delete nothing.")
    ] = False,
) -> None:
    """Delete a symbol's price bars for a range of days.

    The next scan recomputes those days' results. The earlier results stay readable.
    """
    from app.bars.deleting import delete_days

    deletion = delete_days(
        connect(cli), symbol, parse_date(first), parse_date(last), dry_run=dry_run
    )
    if not deletion.days:
        return note(f"{deletion.symbol} has no bars from {first} to {last}.")
    span = f"{deletion.bars:,} bars of {deletion.symbol} on {deletion.days:,} days"
    span += f", {deletion.first_day} to {deletion.last_day}"
    return note(f"Would delete {span}." if dry_run else f"Deleted {span}. Scan to revise verdicts.")
