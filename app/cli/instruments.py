"""Commands on instruments."""

import sys
from typing import Annotated

import typer

from app.cli.bars import fetch_now
from app.cli.support import chosen, connect, note, parse_date, print_table

_PROVIDERS = "yahoo, alpaca, tencent, sina, folder, simulated or none"
Provider = Annotated[str | None, typer.Option(metavar="NAME", help=f"One of {_PROVIDERS}.")]
Fallback = Annotated[str | None, typer.Option(metavar="NAME", help="Asked for what is lacking.")]
Window = Annotated[int | None, typer.Option(help="Days in the window.")]
Gamma = Annotated[float | None, typer.Option(help="Higher gives fewer abnormal days.")]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--param", "-p", metavar="NAME=VALUE", help="Any parameter, such as rule=rate."),
]


def add(
    cli: typer.Context,
    symbol: str,
    calendar: Annotated[str | None, typer.Option(help="Such as XNYS or XSHG.")] = None,
    provider: Provider = None,
    fallback: Fallback = None,
    window: Window = None,
    gamma: Gamma = None,
    param: Assignments = None,
    fetch: Annotated[bool, typer.Option(help="Backfill now.")] = True,
) -> None:
    """Watch an instrument, and backfill as far as its provider goes."""
    from app.markets.instruments import add_instrument

    context = connect(cli)
    with context.database.write() as connection:
        added = add_instrument(
            connection,
            context.clock(),
            symbol,
            calendar=calendar,
            provider=provider,
            fallback_provider=fallback,
            parameters=_parameters(window, gamma, param),
        )
    picked = " (picked from the symbol)"
    behind = "" if added.fallback_provider == "none" else f", fallback {added.fallback_provider}"
    note(
        f"Added {added.symbol}: calendar {added.calendar}{'' if calendar else picked}, "
        f"provider {added.provider}{behind}{'' if provider else picked}."
    )
    for warning in context.calendars.warnings([added.calendar]):
        note(f"Warning: {warning}")
    if added.provider == "folder":
        context.settings.folder.mkdir(parents=True, exist_ok=True)
        note(f"Drop its files in {context.settings.folder.resolve()}, named {added.symbol}_*.")
    if fetch and added.provider != "none" and not fetch_now(context, [added]):
        note(f"{added.symbol} is watched all the same. `serve` or `fetch` will try again.")


def change(
    cli: typer.Context,
    symbol: str,
    provider: Provider = None,
    fallback: Fallback = None,
    window: Window = None,
    gamma: Gamma = None,
    param: Assignments = None,
    mute_until: Annotated[
        str | None, typer.Option(metavar="DATE", help="No webhooks up to this day; or none.")
    ] = None,
) -> None:
    """Change an instrument's providers, parameters or muting, and show them."""
    from app.markets.instruments import InstrumentSummary, change_instrument

    changes: dict[str, object] = {
        "provider": provider,
        "fallback_provider": fallback,
        "parameters": _parameters(window, gamma, param),
    }
    if mute_until is not None:
        changes["muted_until"] = None if mute_until == "none" else parse_date(mute_until)
    context = connect(cli)
    with context.database.write() as connection:
        changed = change_instrument(connection, context.clock(), symbol, changes)
    typer.echo(InstrumentSummary.model_validate(changed).model_dump_json(indent=2))
    if changes["parameters"]:
        note("The next scan gives the affected days new verdicts. The old ones stay readable.")


def list_all(cli: typer.Context) -> None:
    """List the watched instruments."""
    print_table(
        ["symbol", "calendar", "provider", "fallback", "window", "rule", "first day", "last day"],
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
            ]
            for one in chosen(connect(cli), None)
        ),
    )


def remove(
    cli: typer.Context,
    symbol: str,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask.")] = False,
) -> None:
    """Delete an instrument with its bars, verdicts and alerts."""
    from app.markets.instruments import remove_instrument

    context = connect(cli)
    name = chosen(context, [symbol])[0].symbol
    if sys.stdin.isatty() and not yes:
        note(f"To stop fetching and keep the record: rangewatch set {name} --provider none")
        typer.confirm(f"Delete {name} with its bars, verdicts and alerts?", abort=True, err=True)
    with context.database.write() as connection:
        remove_instrument(connection, name)
    note(f"Removed {name} with its bars, verdicts and alerts.")


def _parameters(
    window: int | None, gamma: float | None, pairs: list[str] | None
) -> dict[str, object]:
    from app.bars.files.options import named_values

    named = named_values(pairs or [], "--param")
    optional = ("tick_size", "target_volatility")
    nulls = {name: None for name in optional if named.get(name) in ("none", "null")}
    flags = {"window": window, "gamma": gamma}
    return {**named, **nulls, **{name: value for name, value in flags.items() if value is not None}}
