"""Commands that set and show portfolios."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.support import AsJson, From, To, connect, note, parse_date, print_table
from app.core.errors import InvalidInput
from app.core.text import counted

if TYPE_CHECKING:
    from app.portfolios.detail import PortfolioDetail
    from app.portfolios.entering.editing import Limit
    from app.watchlists.reading import SymbolList

portfolio = typer.Typer(
    name="portfolio", help="Holdings, and what they may lose tomorrow.", no_args_is_help=True
)
Pairs = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="[SYMBOL=SHARES]...", help="Negative for a short. Or SYMBOL=value:AMOUNT."
    ),
]
FromFile = Annotated[
    Path | None, typer.Option("--from", metavar="FILE", help="A broker's export, or a sheet.")
]


@portfolio.command("set")
def set_holdings(
    cli: typer.Context,
    name: str,
    pairs: Pairs = None,
    from_file: FromFile = None,
    since: Annotated[
        str | None, typer.Option(metavar="DATE", help="Default: the last close.")
    ] = None,
    limit: Annotated[str | None, typer.Option(metavar="AMOUNT", help="On var_99; or none.")] = None,
    calendar: Annotated[str | None, typer.Option(help="For symbols not yet watched.")] = None,
    provider: Annotated[str | None, typer.Option(help="Likewise.")] = None,
    fetch: Annotated[bool, typer.Option(help="Backfill those now.")] = True,
) -> None:
    """Make a portfolio, replace all its holdings, or change its limit."""
    from app.cli.analysis import scan_now
    from app.cli.bars import fetch_now
    from app.cli.instruments import tell_additions
    from app.markets.instruments import InstrumentSummary
    from app.portfolios.entering.editing import set_portfolio
    from app.watchlists.adding import Additions

    entries, left_out = _listed(pairs, from_file)
    if not (entries or since or limit):
        raise InvalidInput("Give holdings as SYMBOL=SHARES, or --from FILE, --since or --limit.")
    context, defaults = connect(cli), {"calendar": calendar, "provider": provider}
    done = set_portfolio(
        context, name, entries, since=parse_date(since), limit=_limit(limit), defaults=defaults
    )
    added = Additions(added=[InstrumentSummary.model_validate(one) for one in done.added])
    tell_additions(context, added, calendar, provider)
    note(f"{done.portfolio.name} has {counted(len(done.held), 'holding')} from {done.since}.")
    for text in filter(None, [left_out, *done.notes]):
        note(text)
    fetched = [one for one in done.added if one.is_fetched]
    if fetch and fetched and not fetch_now(context, fetched):
        note("They are held all the same. `serve` or `fetch` will try again.")
    scan_now(context, [one.symbol for one in done.held])
    show(cli, name)


@portfolio.command()
def show(cli: typer.Context, name: str, as_json: AsJson = False) -> None:
    """Its latest signal, each holding's share of the risk, and the five worst stored days."""
    from app.portfolios.detail import portfolio_detail
    from app.portfolios.store import get_portfolio

    context = connect(cli)
    with context.database.read() as connection:
        detail = portfolio_detail(connection, get_portfolio(connection, name), context.clock())
    return typer.echo(detail.model_dump_json(indent=2)) if as_json else _print(detail)


@portfolio.command("list")
def list_all(cli: typer.Context) -> None:
    """Each portfolio's latest signal."""
    from functools import partial

    from app.core.paging import Selection, every_item
    from app.portfolios.detail import list_portfolios
    from app.portfolios.wording import money

    context = connect(cli)
    with context.database.read() as connection:
        found = list(
            every_item(partial(list_portfolios, connection, now=context.clock()), Selection())
        )
    if not found:
        return note("There is none yet. `rangewatch portfolio set NAME SYMBOL=SHARES` makes one.")
    rows: list[list[object]] = []
    for one in found:
        cells: list[object] = [None] * 6 + [one.error or "no signal yet"]
        if signal := one.signal:
            amounts = map(money, (signal.value, signal.profit, signal.var_99, signal.var_limit))
            remarks = ["stale"] * signal.stale + ["has doubts"] * bool(signal.notes)
            cells = [signal.date, *amounts, signal.risk_level, one.error or ", ".join(remarks)]
        rows.append([one.name, *cells])
    return print_table(
        ["portfolio", "date", "value", "profit", "var_99", "limit", "risk", ""], rows
    )


@portfolio.command()
def remove(
    cli: typer.Context,
    name: str,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask.")] = False,
) -> None:
    """Delete a portfolio with its signals and alerts. Its instruments stay watched."""
    from app.portfolios.entering.editing import remove_portfolio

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
    """How often its value at risk was breached."""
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
    cli: typer.Context, pairs: Pairs = None, from_file: FromFile = None, as_json: AsJson = False
) -> None:
    """The risk of holdings that are not stored."""
    from app.portfolios.entering.trying import what_if
    from app.portfolios.presentation import holding_rows

    risk = what_if(connect(cli), *_listed(pairs, from_file))
    if as_json:
        return typer.echo(risk.model_dump_json(indent=2))
    typer.echo(f"At the close of {risk.date}: {risk.summary}\n")
    return print_table(*holding_rows(risk.holdings))


def _listed(pairs: list[str] | None, path: Path | None) -> "SymbolList":
    from app.imports.files.containers import read_path
    from app.portfolios.entering.positions import from_pairs
    from app.watchlists.reading import SymbolList, read_list

    entries, left_out = read_list(read_path(path)) if path else SymbolList([])
    return SymbolList([*entries, *from_pairs(pairs or ())], left_out)


def _limit(text: str | None) -> "Limit":
    from app.portfolios.entering.positions import typed_number

    if text is None:
        return "unchanged"
    return None if text.lower() == "none" else typed_number(text)


def _print(detail: "PortfolioDetail") -> None:
    from app.portfolios.presentation import caveat, holding_rows, worst_day_rows
    from app.portfolios.wording import money

    if warning := caveat(detail):
        typer.echo(warning)
    if not (signal := detail.signal):
        stated = ([one.symbol, one.shares, one.value] for one in detail.stated)
        return print_table(["holding", "shares", "value"], stated)
    simulated = " (simulated)" * signal.simulated
    typer.echo(f"Close of {signal.date}{simulated}: {signal.summary}\n")
    names = ("value", "var_99", "var_975", "es_975")
    figures = [money(getattr(signal, name)) for name in names]
    print_table([*names, "limit", "risk"], [[*figures, money(detail.limit), signal.risk_level]])
    for table in (holding_rows(detail.holdings), worst_day_rows(detail.worst_days)):
        if table[1]:
            typer.echo()
            print_table(*table)
    return None
