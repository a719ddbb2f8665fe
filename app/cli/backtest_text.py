"""Prints backtests."""

import typer

from app.backtest.cross_market import CrossMarket
from app.backtest.presentation import text_tables
from app.backtest.report import Backtest
from app.cli.support import print_table


def print_backtest(report: Backtest) -> None:
    typer.echo(
        f"{report.symbol}, {report.first_day} to {report.last_day}, {report.accounting}'s "
        f"accounting, costs of {report.cost_bps:g} bp\n{report.conclusion}"
    )
    for table in text_tables(report):
        typer.echo()
        print_table(*table)


def print_cross_market(comparison: CrossMarket) -> None:
    typer.echo(f"{', '.join(comparison.symbols)}: {comparison.shared_dates:,} shared dates")
    print_table(["downside alerts", "dates"], comparison.dates_by_alert_count.items())
    if comparison.widest_dates:
        typer.echo(f"Most at once: {', '.join(map(str, comparison.widest_dates))}")
