"""Defines the `portfolio` commands, which set, show, backtest and remove portfolios."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.support import AsJson, From, To, connect, note, parse_date, print_table
from app.core.errors import InvalidInput
from app.core.text import counted, some_of

if TYPE_CHECKING:
    from app.context import Context
    from app.markets.instruments import Instrument
    from app.portfolios.entering.history import RiskLimitEdit
    from app.portfolios.files.reading import PositionList

portfolio = typer.Typer(
    name="portfolio",
    help="Enter holdings, and see what they may lose tomorrow.",
    no_args_is_help=True,
)
Pairs = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="[SYMBOL=SHARES]...",
        help="Holdings such as SPY=100, with negative shares for a short. SPY=value:5000 gives an "
        "amount of money instead.",
    ),
]
FromFile = Annotated[
    Path | None,
    typer.Option(
        "--from", metavar="FILE", help="Read the holdings from a broker's export or a spreadsheet."
    ),
]

Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="ROLE=NAME",
        help="Say which of the file's columns has the symbol, shares, value, price or side.",
    ),
]


@portfolio.command("set")
def set_holdings(
    cli: typer.Context,
    name: str,
    pairs: Pairs = None,
    from_file: FromFile = None,
    since: Annotated[
        str | None,
        typer.Option(
            metavar="DATE",
            help="The close from which the holdings or the risk limit apply. Given alone, it "
            "backdates the latest holdings. Default: the last close.",
        ),
    ] = None,
    limit: Annotated[
        str | None,
        typer.Option(
            metavar="AMOUNT",
            help="The risk limit: alert when the 99% value at risk exceeds this amount of money. "
            "`none` removes it.",
        ),
    ] = None,
    calendar: Annotated[
        str | None, typer.Option(help="The exchange of symbols not yet watched, such as XNYS.")
    ] = None,
    provider: Annotated[
        str | None,
        typer.Option(help="The data provider of symbols not yet watched, such as yahoo."),
    ] = None,
    fetch: Annotated[bool, typer.Option(help="Download the past bars of new symbols now.")] = True,
    column: Columns = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print what would change, and store nothing.")
    ] = False,
) -> None:
    """Create a portfolio, or set its holdings or risk limit.

    The holdings that you give are the whole portfolio from then on: any that you leave out count as
    sold. To sell everything, give one symbol with 0 shares, such as SPY=0.
    """
    from functools import partial

    from app.portfolios.entering.editing import set_portfolio

    entries, file_notes = _read_positions(pairs, from_file, column)
    if not (entries or since or limit):
        raise InvalidInput("Give holdings as SYMBOL=SHARES, or --from FILE, --since or --limit.")
    context = connect(cli)
    edit = partial(
        set_portfolio,
        context,
        name,
        entries,
        since=parse_date(since),
        limit=_parse_risk_limit(limit),
        defaults={"calendar": calendar, "provider": provider},
        file_notes=file_notes,
    )
    if entries and not dry_run:
        # New instruments go first, so that their prices and currencies can be checked.
        _report_and_backfill(
            context, edit(store="instruments").added, calendar, provider, fetch=fetch
        )
    result = edit(store="nothing" if dry_run else "all")
    has = "would have" if dry_run else "has"
    note(
        f"{result.portfolio.name} {has} {counted(len(result.held), 'holding')} from {result.since}."
    )
    for text in result.notes:
        note(text)
    typer.echo("\n".join(result.changes))
    if dry_run:
        if result.added:
            note(f"It would start watching {some_of([fund.symbol for fund in result.added])}.")
        return note("Nothing was stored, as this is a dry run.")
    return _assess_and_show(cli, context, name)


@portfolio.command()
def history(cli: typer.Context, name: str, as_json: AsJson = False) -> None:
    """List the changes to a portfolio, oldest first.

    Every change to its holdings or its risk limit is listed.
    """
    from functools import partial

    from app.core.paging import Page, Selection, every_item
    from app.portfolios.entering.history import PortfolioChange, list_changes
    from app.portfolios.store import get_portfolio

    with connect(cli).database.read() as connection:
        read = partial(list_changes, connection, portfolio=get_portfolio(connection, name))
        changes = list(every_item(read, Selection()))[::-1]
    if as_json:
        page = Page[PortfolioChange](items=changes, next_cursor=None)
        return typer.echo(page.model_dump_json(indent=2))
    for change in changes:
        made = f"{change.made_at:%Y-%m-%d %H:%M} UTC" if change.made_at else "Before release 1.3"
        undone = f" Undone on {change.undone_at:%Y-%m-%d}." if change.undone_at else ""
        typer.echo(f"{made}, from the close of {change.since}.{undone}")
        typer.echo("\n".join(f"  {sentence}" for sentence in change.description))
    return None


@portfolio.command()
def undo(cli: typer.Context, name: str) -> None:
    """Undo the last change to a portfolio.

    Repeat the command to undo the change before that.
    """
    from app.portfolios.entering.history import undo_change

    context = connect(cli)
    with context.database.write() as connection:
        change = undo_change(connection, name, context.clock())
    typer.echo(f"Took back this change, which applied from the close of {change.since}:")
    typer.echo("\n".join(f"  {sentence}" for sentence in change.description))
    _assess_and_show(cli, context, name)


@portfolio.command()
def show(cli: typer.Context, name: str, as_json: AsJson = False) -> None:
    """Show a portfolio's latest value, profit and risk.

    This also shows each holding's share of the risk, and what the five worst stored days would do
    to today's holdings.
    """
    from app.cli.portfolio_text import print_detail
    from app.portfolios.detail import portfolio_detail
    from app.portfolios.store import get_portfolio

    context = connect(cli)
    with context.database.read() as connection:
        detail = portfolio_detail(connection, get_portfolio(connection, name), context.clock())
    return typer.echo(detail.model_dump_json(indent=2)) if as_json else print_detail(detail)


@portfolio.command("list")
def list_all(cli: typer.Context) -> None:
    """List each portfolio's latest value, profit and risk."""
    from functools import partial

    from app.cli.portfolio_text import print_list
    from app.core.paging import Selection, every_item
    from app.portfolios.detail import list_portfolios

    context = connect(cli)
    with context.database.read() as connection:
        portfolios = list(
            every_item(partial(list_portfolios, connection, now=context.clock()), Selection())
        )
    if not portfolios:
        return note("There is none yet. `rangewatch portfolio set NAME SYMBOL=SHARES` makes one.")
    return print_list(portfolios)


@portfolio.command()
def remove(
    cli: typer.Context,
    name: str,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask for confirmation.")] = False,
) -> None:
    """Delete a portfolio with its history and alerts.

    The funds that it holds stay watched.
    """
    from app.portfolios.store import remove_portfolio

    context = connect(cli)
    if sys.stdin.isatty() and not yes:
        typer.confirm(f"Delete {name} with its signals and alerts?", abort=True, err=True)
    with context.database.write() as connection:
        remove_portfolio(connection, name)
    note(f"Removed {name}. Its instruments stay watched.")


@portfolio.command()
def backtest(
    cli: typer.Context, name: str, first: From = None, last: To = None, as_json: AsJson = False
) -> None:
    """Count how often losses exceeded the value at risk."""
    from app.backtest.portfolios import required_backtest
    from app.backtest.presentation import breach_table
    from app.core.paging import Selection

    span = Selection(first=parse_date(first), last=parse_date(last))
    with connect(cli).database.read() as connection:
        report = required_backtest(connection, name, span)
    if as_json:
        return typer.echo(report.model_dump_json(indent=2))
    typer.echo(
        f"{report.portfolio}, {report.first_day} to {report.last_day}\n{report.conclusion}\n"
    )
    return print_table(*breach_table(report))


@portfolio.command("what-if")
def try_holdings(
    cli: typer.Context,
    pairs: Pairs = None,
    from_file: FromFile = None,
    as_json: AsJson = False,
    on: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="Treat the holdings as a trade on top of this portfolio."
        ),
    ] = None,
    column: Columns = None,
) -> None:
    """Show the risk of trial holdings, or of a trade.

    With --on, the holdings are added to that portfolio as a trade. Nothing is stored.
    """
    from app.cli.portfolio_text import print_what_if
    from app.portfolios.entering.trying import what_if

    entries, file_notes = _read_positions(pairs, from_file, column)
    if not entries:
        raise InvalidInput("Give holdings as SYMBOL=SHARES, or --from FILE.")
    risk = what_if(connect(cli), entries, file_notes, on=on)
    return typer.echo(risk.model_dump_json(indent=2)) if as_json else print_what_if(risk)


def _read_positions(
    pairs: list[str] | None, path: Path | None, column: list[str] | None
) -> "PositionList":
    """Read the positions from a --from file and from SYMBOL=SHARES arguments, as one list."""
    from app.imports.files.containers import read_path
    from app.portfolios.entering.positions import from_pairs
    from app.portfolios.files.reading import PositionList, read_positions
    from app.watchlists.columns import chosen_columns

    if column and not path:
        raise InvalidInput("--column names a column of a file. Give the file with --from.")
    entries, notes = (
        read_positions(read_path(path), chosen_columns(column or ())) if path else ([], [])
    )
    return PositionList([*entries, *from_pairs(pairs or ())], notes)


def _report_and_backfill(
    context: "Context",
    added: "list[Instrument]",
    calendar: str | None,
    provider: str | None,
    *,
    fetch: bool,
) -> None:
    """Print the newly added instruments and, with `fetch`, download and analyse their bars."""
    from app.cli.analysis import scan_now
    from app.cli.bars import fetch_now
    from app.cli.instruments import print_additions
    from app.markets.instruments import InstrumentSummary
    from app.watchlists.adding import Additions

    summaries = [InstrumentSummary.model_validate(fund) for fund in added]
    print_additions(context, Additions(added=summaries), calendar, provider)
    if fetch and (fetched := [fund for fund in added if fund.is_fetched]):
        if not fetch_now(context, fetched):
            note("They are held all the same. `serve` or `fetch` will try again.")
        scan_now(context, [fund.symbol for fund in fetched])


def _assess_and_show(cli: typer.Context, context: "Context", name: str) -> None:
    """Update a portfolio's value and risk, analysing its funds' new bars first, and print them."""
    from app.cli.analysis import scan_now
    from app.core.work import Work
    from app.jobs.portfolios import assess_portfolios, instruments_to_assess

    if symbols := instruments_to_assess(context, name):
        scan_now(context, symbols)
    else:
        assess_portfolios(context, Work())
    typer.echo()
    show(cli, name)


def _parse_risk_limit(text: str | None) -> "RiskLimitEdit":
    """Parse --limit as a risk limit: an amount, None for "none", or "unchanged" if not given."""
    from app.portfolios.entering.positions import typed_number

    if text is None:
        return "unchanged"
    return None if text.lower() == "none" else typed_number(text)
