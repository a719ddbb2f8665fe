"""Defines the commands that add, change, list, rename, retire and remove instruments."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.bars import fetch_now
from app.cli.support import Tag, chosen, connect, note, parse_date, print_table
from app.core.errors import Conflict, InvalidInput
from app.core.text import some_of

if TYPE_CHECKING:
    from app.context import Context
    from app.watchlists.adding import Additions

_PROVIDERS = "yahoo, alpaca, tencent, sina, folder, simulated or none"
Provider = Annotated[
    str | None, typer.Option(metavar="NAME", help=f"The source of price bars: {_PROVIDERS}.")
]
Fallback = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="A second provider, asked for bars that the first lacks."),
]
Name = Annotated[str | None, typer.Option(help="A name to show beside the symbol.")]
Currency = Annotated[
    str | None,
    typer.Option(
        metavar="CODE", help="The currency of the fund's prices, such as USD, or GBp for pence."
    ),
]
Window = Annotated[
    int | None, typer.Option(help="The number of recent days that each day is compared with.")
]
Gamma = Annotated[
    float | None,
    typer.Option(
        help="The strictness of the test for abnormal days. A higher value gives fewer abnormal "
        "days."
    ),
]
Assignments = Annotated[
    list[str] | None,
    typer.Option(
        "--param",
        "-p",
        metavar="NAME=VALUE",
        help="Set any detector parameter, such as rule=rate. docs/settings.md lists them.",
    ),
]


def add(
    cli: typer.Context,
    symbols: Annotated[list[str] | None, typer.Argument(metavar="SYMBOL...")] = None,
    from_file: Annotated[
        Path | None,
        typer.Option(
            "--from", metavar="FILE", help="Read the symbols from a text file or a spreadsheet."
        ),
    ] = None,
    calendar: Annotated[
        str | None,
        typer.Option(
            help="The exchange, such as XNYS (New York) or XSHG (Shanghai). Default: from the "
            "symbol."
        ),
    ] = None,
    provider: Provider = None,
    fallback: Fallback = None,
    name: Name = None,
    tag: Annotated[
        list[str] | None, typer.Option(help="Give the new instruments this tag. May be repeated.")
    ] = None,
    window: Window = None,
    gamma: Gamma = None,
    param: Assignments = None,
    fetch: Annotated[bool, typer.Option(help="Download their past bars now.")] = True,
    currency: Currency = None,
) -> None:
    """Start watching funds, and download their past bars.

    The download goes back as far as each fund's data provider allows.
    """
    from app.imports.files.containers import read_path
    from app.watchlists.adding import add_all
    from app.watchlists.reading import ListedSymbol, SymbolList, read_list

    entries = [ListedSymbol(0, {"symbol": symbol}) for symbol in symbols or ()]
    listed = read_list(read_path(from_file)) if from_file else SymbolList([])
    entries += listed.entries
    if not entries:
        raise InvalidInput("Give one or more symbols, or --from FILE.")
    if name and len(entries) > 1:
        raise InvalidInput("--name is for one symbol. For many, give the file a name column.")
    context = connect(cli)
    defaults = {
        "calendar": calendar,
        "provider": provider,
        "fallback_provider": fallback,
        "parameters": _parameters(window, gamma, param),
        "name": name,
        "tags": tag or (),
        "currency": currency,
    }
    result = add_all(context, entries, defaults)
    if result.already_watched and len(entries) == 1 and not from_file:
        (symbol,) = result.already_watched
        raise Conflict(f"{symbol} is already watched. Change it with `rangewatch set {symbol}`.")
    print_additions(context, result, calendar, provider)
    if listed.left_out:
        note(listed.left_out)
    fetched = [fund.symbol for fund in result.added if fund.provider != "none"]
    if fetch and fetched and not fetch_now(context, chosen(context, fetched)):
        who = f"{fetched[0]} is" if len(fetched) == 1 else "They are"
        note(f"{who} watched all the same. `serve` or `fetch` will try again.")
    for refused in result.refused:
        place = f"line {refused.line}, " if refused.line else ""
        note(f"Error: {place}{refused.symbol}: {refused.reason}")
    if result.refused:
        raise typer.Exit(1)


def print_additions(
    context: "Context", result: "Additions", calendar: str | None, provider: str | None
) -> None:
    """Print which instruments were added, with their calendars, providers and any warnings.

    `calendar` and `provider` are what the user asked for, or None if they were picked from the
    symbol. If an instrument uses the `folder` provider, this also creates the folder that its files
    of bars are read from.
    """
    symbols_by_source: dict[tuple[str, str, str], list[str]] = {}
    for fund in result.added:
        symbols_by_source.setdefault(
            (fund.calendar, fund.provider, fund.fallback_provider), []
        ).append(fund.symbol)
    picked = " (picked from the symbol)" if len(result.added) == 1 else ""
    for (fund_calendar, fund_provider, fallback), symbols in symbols_by_source.items():
        fallback_text = "" if fallback == "none" else f", fallback {fallback}"
        note(
            f"Added {some_of(symbols)}: calendar {fund_calendar}{'' if calendar else picked}, "
            f"provider {fund_provider}{fallback_text}{'' if provider else picked}."
        )
        if fund_provider == "folder":
            context.settings.folder.mkdir(parents=True, exist_ok=True)
            note(f"Drop files in {context.settings.folder.resolve()}, named like {symbols[0]}_*.")
    if result.already_watched:
        note(f"Already watched, and left as they are: {some_of(result.already_watched)}.")
    for warning in context.calendars.warnings(fund.calendar for fund in result.added):
        note(f"Warning: {warning}")


def change(
    cli: typer.Context,
    symbols: Annotated[list[str] | None, typer.Argument(metavar="SYMBOL...")] = None,
    tag: Tag = None,
    provider: Provider = None,
    fallback: Fallback = None,
    name: Name = None,
    add_tag: Annotated[list[str] | None, typer.Option(metavar="TAG", help="Add this tag.")] = None,
    remove_tag: Annotated[
        list[str] | None, typer.Option(metavar="TAG", help="Remove this tag.")
    ] = None,
    window: Window = None,
    gamma: Gamma = None,
    param: Assignments = None,
    mute_until: Annotated[
        str | None,
        typer.Option(
            metavar="DATE",
            help="Send no notifications for days up to this date. Alerts are still raised. `none` "
            "unmutes.",
        ),
    ] = None,
    currency: Currency = None,
) -> None:
    """Change the settings of watched instruments.

    This sets providers, names, tags, currency, detector parameters or muting. With one symbol, it
    then prints that instrument's settings.
    """
    from app.markets.changes import change_instrument
    from app.markets.instruments import InstrumentSummary
    from app.markets.tags import normalize_tags
    from app.portfolios.currencies import enter_currency

    if bool(symbols) == bool(tag):
        raise InvalidInput("Give symbols, or --tag to pick them. --add-tag gives them a tag.")
    changes: dict[str, object] = {
        "provider": provider,
        "fallback_provider": fallback,
        "parameters": _parameters(window, gamma, param),
    }
    if mute_until is not None:
        changes["muted_until"] = None if mute_until == "none" else parse_date(mute_until)
    if name is not None:
        changes["name"] = name
    context, changed = connect(cli), []
    instruments = chosen(context, symbols, tag)
    with context.database.write() as connection:
        for fund in instruments:
            tags = {*fund.tags, *normalize_tags(add_tag or ())} - {
                *normalize_tags(remove_tag or ())
            }
            fund_changes = changes | {"tags": tags}
            if currency:
                enter_currency(connection, fund.symbol, currency)
            changed.append(
                change_instrument(connection, context.clock(), fund.symbol, fund_changes)
            )
    if len(symbols or ()) == 1:
        typer.echo(InstrumentSummary.model_validate(changed[0]).model_dump_json(indent=2))
    else:
        note(f"Changed {some_of([fund.symbol for fund in changed])}.")
    if changes["parameters"]:
        note("The next scan gives the affected days new verdicts. The old ones stay readable.")


def retire(
    cli: typer.Context,
    symbols: Annotated[list[str], typer.Argument(metavar="SYMBOL...")],
    undo: Annotated[
        bool, typer.Option("--undo", help="Watch these retired instruments again.")
    ] = False,
) -> None:
    """Stop watching delisted funds, but keep their history.

    A retired fund is no longer fetched, and raises no alerts.
    """
    from app.markets.changes import change_instrument

    context = connect(cli)
    names = [fund.symbol for fund in chosen(context, symbols)]
    with context.database.write() as connection:
        for symbol in sorted(names):
            change_instrument(connection, context.clock(), symbol, {"retired": not undo})
    note(f"{'Watching again' if undo else 'Retired'}: {some_of(names)}.")


def list_all(cli: typer.Context, tag: Tag = None) -> None:
    """List the instruments and their settings."""
    header = "symbol,calendar,provider,fallback,window,rule,first day,last day,state,tags,name"
    print_table(
        header.split(","),
        (
            [
                fund.symbol,
                fund.calendar,
                fund.provider,
                fund.fallback_provider,
                fund.parameters.window,
                fund.parameters.rule,
                fund.first_day,
                fund.last_day,
                "retired" if fund.retired else "watched",
                ",".join(fund.tags) or None,
                fund.name,
            ]
            for fund in chosen(connect(cli), None, tag)
        ),
    )


def rename(cli: typer.Context, old: str, new: str) -> None:
    """Give an instrument its new ticker symbol.

    It keeps its bars, splits, distributions and alerts, and its place in portfolios.
    """
    from app.core.work import Work
    from app.jobs import renaming
    from app.jobs.portfolios import assess_portfolios

    context = connect(cli)
    before, after = renaming.rename(context, old, new)
    assess_portfolios(context, Work())
    note(f"{before.symbol} is now {after.symbol}, with all its history, on {after.calendar}.")
    for target in context.settings.webhooks:
        if before.symbol in map(str.upper, target.symbols):
            note(f"Warning: the target {target.name} lists {before.symbol}. Change that too.")
    if after.provider == "folder":
        note(f"Name the files that you drop like {after.symbol}_*.")


def remove(
    cli: typer.Context,
    symbol: str,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask for confirmation.")] = False,
) -> None:
    """Delete an instrument and all its history.

    Its bars, daily results and alerts are deleted. To keep them, use `retire` instead. An
    instrument that a portfolio still holds cannot be deleted.
    """
    from app.portfolios.entering.removing import stop_watching

    context = connect(cli)
    name = chosen(context, [symbol])[0].symbol
    if sys.stdin.isatty() and not yes:
        note(f"To stop fetching and keep the record: rangewatch retire {name}")
        typer.confirm(f"Delete {name} with its bars, verdicts and alerts?", abort=True, err=True)
    with context.database.write() as connection:
        stop_watching(connection, name)
    note(f"Removed {name} with its bars, verdicts and alerts.")


def _parameters(
    window: int | None, gamma: float | None, pairs: list[str] | None
) -> dict[str, object]:
    """Merge --window, --gamma and the --param NAME=VALUE pairs into one dict of detector settings.

    The two flags win over --param. "none" or "null" clears `tick_size` or `target_volatility`.
    """
    from app.imports.files.options import named_values

    named = named_values(pairs or [], "--param")
    optional = ("tick_size", "target_volatility")
    nulls = {name: None for name in optional if named.get(name) in ("none", "null")}
    flags = {"window": window, "gamma": gamma}
    return {**named, **nulls, **{name: value for name, value in flags.items() if value is not None}}
