"""Commands on instruments."""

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
Provider = Annotated[str | None, typer.Option(metavar="NAME", help=f"One of {_PROVIDERS}.")]
Fallback = Annotated[str | None, typer.Option(metavar="NAME", help="Asked for what is lacking.")]
Name = Annotated[str | None, typer.Option(help="To show beside the symbol.")]
Currency = Annotated[
    str | None, typer.Option(metavar="CODE", help="Of its prices, such as USD, or GBp for pence.")
]
Window = Annotated[int | None, typer.Option(help="Days in the window.")]
Gamma = Annotated[float | None, typer.Option(help="Higher gives fewer abnormal days.")]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--param", "-p", metavar="NAME=VALUE", help="Any parameter, such as rule=rate."),
]


def add(
    cli: typer.Context,
    symbols: Annotated[list[str] | None, typer.Argument(metavar="SYMBOL...")] = None,
    from_file: Annotated[
        Path | None, typer.Option("--from", metavar="FILE", help="A list or a sheet of symbols.")
    ] = None,
    calendar: Annotated[str | None, typer.Option(help="Such as XNYS or XSHG.")] = None,
    provider: Provider = None,
    fallback: Fallback = None,
    name: Name = None,
    tag: Annotated[list[str] | None, typer.Option(help="Give them this tag.")] = None,
    window: Window = None,
    gamma: Gamma = None,
    param: Assignments = None,
    fetch: Annotated[bool, typer.Option(help="Backfill now.")] = True,
    currency: Currency = None,
) -> None:
    """Watch instruments, and backfill as far as their providers go."""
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
    tell_additions(context, result, calendar, provider)
    if listed.left_out:
        note(listed.left_out)
    fetched = [one.symbol for one in result.added if one.provider != "none"]
    if fetch and fetched and not fetch_now(context, chosen(context, fetched)):
        who = f"{fetched[0]} is" if len(fetched) == 1 else "They are"
        note(f"{who} watched all the same. `serve` or `fetch` will try again.")
    for refused in result.refused:
        place = f"line {refused.line}, " if refused.line else ""
        note(f"Error: {place}{refused.symbol}: {refused.reason}")
    if result.refused:
        raise typer.Exit(1)


def tell_additions(
    context: "Context", result: "Additions", calendar: str | None, provider: str | None
) -> None:
    alike: dict[tuple[str, str, str], list[str]] = {}
    for one in result.added:
        alike.setdefault((one.calendar, one.provider, one.fallback_provider), []).append(one.symbol)
    picked = " (picked from the symbol)" if len(result.added) == 1 else ""
    for (own_calendar, own_provider, fallback), symbols in alike.items():
        behind = "" if fallback == "none" else f", fallback {fallback}"
        note(
            f"Added {some_of(symbols)}: calendar {own_calendar}{'' if calendar else picked}, "
            f"provider {own_provider}{behind}{'' if provider else picked}."
        )
        if own_provider == "folder":
            context.settings.folder.mkdir(parents=True, exist_ok=True)
            note(f"Drop files in {context.settings.folder.resolve()}, named like {symbols[0]}_*.")
    if result.already_watched:
        note(f"Already watched, and left as they are: {some_of(result.already_watched)}.")
    for warning in context.calendars.warnings(one.calendar for one in result.added):
        note(f"Warning: {warning}")


def change(
    cli: typer.Context,
    symbols: Annotated[list[str] | None, typer.Argument(metavar="SYMBOL...")] = None,
    tag: Tag = None,
    provider: Provider = None,
    fallback: Fallback = None,
    name: Name = None,
    add_tag: Annotated[list[str] | None, typer.Option(metavar="TAG")] = None,
    remove_tag: Annotated[list[str] | None, typer.Option(metavar="TAG")] = None,
    window: Window = None,
    gamma: Gamma = None,
    param: Assignments = None,
    mute_until: Annotated[
        str | None, typer.Option(metavar="DATE", help="No webhooks up to this day; or none.")
    ] = None,
    currency: Currency = None,
) -> None:
    """Change instruments' providers, names, tags, currency, parameters or muting, and show them."""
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
        for one in instruments:
            tags = {*one.tags, *normalize_tags(add_tag or ())} - {*normalize_tags(remove_tag or ())}
            own = changes | {"tags": tags}
            if currency:
                enter_currency(connection, one.symbol, currency)
            changed.append(change_instrument(connection, context.clock(), one.symbol, own))
    if len(symbols or ()) == 1:
        typer.echo(InstrumentSummary.model_validate(changed[0]).model_dump_json(indent=2))
    else:
        note(f"Changed {some_of([one.symbol for one in changed])}.")
    if changes["parameters"]:
        note("The next scan gives the affected days new verdicts. The old ones stay readable.")


def retire(
    cli: typer.Context,
    symbols: Annotated[list[str], typer.Argument(metavar="SYMBOL...")],
    undo: Annotated[bool, typer.Option("--undo", help="Watch them again.")] = False,
) -> None:
    """Stop fetching and alerting on delisted instruments. Their history stays."""
    from app.markets.changes import change_instrument

    context = connect(cli)
    names = [one.symbol for one in chosen(context, symbols)]
    with context.database.write() as connection:
        for symbol in sorted(names):
            change_instrument(connection, context.clock(), symbol, {"retired": not undo})
    note(f"{'Watching again' if undo else 'Retired'}: {some_of(names)}.")


def list_all(cli: typer.Context, tag: Tag = None) -> None:
    """List the instruments."""
    header = "symbol,calendar,provider,fallback,window,rule,first day,last day,state,tags,name"
    print_table(
        header.split(","),
        (
            [
                one.symbol,
                one.calendar,
                one.provider,
                one.fallback_provider,
                one.parameters.window,
                one.parameters.rule,
                one.first_day,
                one.last_day,
                "retired" if one.retired else "watched",
                ",".join(one.tags) or None,
                one.name,
            ]
            for one in chosen(connect(cli), None, tag)
        ),
    )


def rename(cli: typer.Context, old: str, new: str) -> None:
    """Follow a change of ticker, and keep the bars, actions, alerts and holdings."""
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
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask.")] = False,
) -> None:
    """Delete an instrument with its bars, verdicts and alerts."""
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
    from app.imports.files.options import named_values

    named = named_values(pairs or [], "--param")
    optional = ("tick_size", "target_volatility")
    nulls = {name: None for name in optional if named.get(name) in ("none", "null")}
    flags = {"window": window, "gamma": gamma}
    return {**named, **nulls, **{name: value for name, value in flags.items() if value is not None}}
