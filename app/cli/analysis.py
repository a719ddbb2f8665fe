"""Defines the `scan`, `backtest`, `sweep` and `verify` commands."""

import sys
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from app.cli.support import (
    AsJson,
    Cluster,
    From,
    Symbols,
    To,
    Workers,
    chosen,
    connect,
    note,
    parse_date,
    report_work,
    with_progress,
)
from app.core.errors import InvalidInput

if TYPE_CHECKING:
    from app.context import Context
    from app.jobs.engines import Engine

Accounting = Annotated[
    Literal["paper", "holder"],
    typer.Option(
        help="Which returns the exit rule counts. paper: open to close only. holder: overnight "
        "moves too."
    ),
]
CostBps = Annotated[
    float,
    typer.Option(
        min=0, max=1000, help="The cost of each sale and each repurchase, in basis points."
    ),
]


def scan(
    cli: typer.Context, symbols: Symbols = None, workers: Workers = None, cluster: Cluster = None
) -> None:
    """Analyse new or changed days, and raise their alerts.

    Each closed trading day gets a verdict (normal or abnormal) and a forecast of the next day's
    risk. A second run changes nothing.
    """
    if not scan_now(connect(cli), symbols, workers, cluster):
        raise typer.Exit(1)


def scan_now(
    context: "Context",
    symbols: list[str] | None = None,
    workers: int | None = None,
    cluster: str | None = None,
) -> bool:
    """Analyse the new or changed days of the symbols, or of all instruments, and raise alerts.

    Print a summary, and return True if no error arose.
    """
    from app.jobs import scanning
    from app.jobs.runs import recorded

    instruments = chosen(context, symbols)
    named = [instrument.symbol for instrument in instruments] if symbols else []
    with (
        with_progress("Scanning") as work,
        recorded(context, work, "scan", "cli", named),
        _engine(context, workers, cluster, scanning.days_due(context, instruments)) as engine,
    ):
        scanning.scan(context, instruments, engine, work)
    return report_work("Scanned", work)


def backtest(
    cli: typer.Context,
    symbols: Annotated[
        list[str] | None,
        typer.Argument(metavar="[SYMBOL]...", help="One symbol to test, or several to compare."),
    ] = None,
    accounting: Accounting = "paper",
    cost_bps: CostBps = 0.0,
    first: From = None,
    last: To = None,
    as_json: AsJson = False,
) -> None:
    """Test past forecasts and alerts against what followed.

    With one symbol, this tests its risk forecast, its warnings during trading, and the rule of
    selling for the day after each downside alert (an abnormal day on which the price fell). With
    several symbols or none, it counts the dates on which 0, 1, 2... of them had such an alert.
    """
    from app.backtest.cross_market import cross_market
    from app.backtest.stored import stored_backtest
    from app.cli.backtest_text import print_backtest, print_cross_market

    context = connect(cli)
    instruments = chosen(context, symbols)
    period = parse_date(first), parse_date(last)
    with context.database.read() as connection:
        if len(symbols or ()) != 1:
            comparison = cross_market(connection, symbols or (), *period)
            return (
                typer.echo(comparison.model_dump_json(indent=2))
                if as_json
                else print_cross_market(comparison)
            )
        result = stored_backtest(connection, context, instruments[0], accounting, cost_bps, *period)
    if instruments[0].provider == "simulated":
        note(f"{result.symbol} is simulated: these figures say nothing about real markets.")
    return typer.echo(result.model_dump_json(indent=2)) if as_json else print_backtest(result)


def sweep(
    cli: typer.Context,
    symbols: Symbols = None,
    windows: Annotated[
        str,
        typer.Option(
            help="The numbers of recent days to compare each day with, such as 60,120,250."
        ),
    ] = "",
    gammas: Annotated[
        str,
        typer.Option(
            help="The gammas to try, such as 1.5,2,3. A higher gamma gives fewer abnormal days."
        ),
    ] = "",
    rules: Annotated[
        str,
        typer.Option(
            help="The rules for calling a day abnormal, such as paper,rate:0.01. paper is the "
            "published test, and rate:0.01 flags about 1% of days."
        ),
    ] = "",
    split: Annotated[
        str | None,
        typer.Option(metavar="DATE", help="The first day of the later period. Default: halfway."),
    ] = None,
    accounting: Accounting = "paper",
    cost_bps: CostBps = 0.0,
    workers: Workers = None,
    cluster: Cluster = None,
) -> None:
    """Backtest several detector settings, and write CSV.

    Each combination of settings gets a row for an earlier period and one for a later period. Choose
    your settings on the earlier period, and check them on the later. Stored verdicts are not
    changed.
    """
    from app.core.spreadsheet import write_csv
    from app.jobs import sweeping

    try:
        sizes = [int(text) for text in windows.split(",") if text]
        thresholds = [float(text) for text in gammas.split(",") if text]
    except ValueError:
        raise InvalidInput("--windows and --gammas take numbers with commas between.") from None
    context = connect(cli)
    names = [rule.strip() for rule in rules.split(",") if rule]
    settings = [
        variant
        for instrument in chosen(context, symbols)
        for variant in sweeping.variants(instrument, sizes, thresholds, names)
    ]
    with with_progress("Sweeping") as work, _engine(context, workers, cluster) as engine:
        rows = list(
            sweeping.sweep(
                context,
                settings,
                engine,
                work,
                split=parse_date(split),
                accounting=accounting,
                cost_bps=cost_bps,
            )
        )
    write_csv(sys.stdout, sweeping.SweepRow, rows)


def verify(
    cli: typer.Context, symbols: Symbols = None, workers: Workers = None, cluster: Cluster = None
) -> None:
    """Recompute stored results, and list any that differ.

    This checks each instrument's daily verdicts (normal or abnormal) and, if no symbol is given,
    each portfolio's daily value, profit and risk. It exits with 1 if there is a difference.
    """
    from app.jobs import verifying

    context = connect(cli)
    instruments = chosen(context, symbols)
    with with_progress("Verifying") as work, _engine(context, workers, cluster) as engine:
        differences = list(verifying.verify(context, instruments, engine, work))
        differences += [] if symbols else verifying.verify_portfolios(context, work)
    for difference in differences:
        typer.echo(f"{difference.symbol} {difference.date or 'as a whole'}: {difference.problem}")
    closes = work.counts["closes_of_portfolios"]
    also = f" and {closes:,} closes of portfolios" if closes else ""
    note(
        f"Recomputed {work.counts['verdicts']:,} verdicts{also}: {len(differences):,} differences."
    )
    if differences:
        raise typer.Exit(1)


def _engine(
    context: "Context", workers: int | None, cluster: str | None, days: int = 0
) -> AbstractContextManager["Engine"]:
    """Open what runs the daily analysis: this process, a pool of workers or a Dask cluster.

    If no number of workers is set, a pool is used when there are many `days` to analyse.
    """
    from app.jobs.engines import open_engine, workers_for

    return open_engine(workers_for(days, workers or context.settings.scan_workers), cluster)
