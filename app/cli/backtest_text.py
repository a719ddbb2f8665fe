"""Prints backtests in the terminal."""

import typer

from app.backtest.cross_market import CrossMarket
from app.backtest.presentation import (
    WARNINGS_EXPLAINED,
    TextTable,
    risk_tables,
    text_tables,
    warning_tables,
)
from app.backtest.report import Backtest
from app.cli.support import print_table


def print_backtest(report: Backtest) -> None:
    """Print a backtest of a fund's risk forecast, its warnings during trading, and its exit rule.

    The exit rule is to sell for the day after each abnormal day on which the price fell.
    """
    costs = f"costs of {report.cost_bps:g} bp"
    if risk := report.risk:
        span = f"{risk.first_day} to {risk.last_day}, holder's accounting, {costs}"
        _print_part(
            f"{report.symbol}: the risk forecast, {span}", risk.conclusion, risk_tables(risk)
        )
    if report.warnings:
        heading = f"{report.symbol}: warnings during trading"
        _print_part(heading, WARNINGS_EXPLAINED, warning_tables(report.warnings))
    if report.trading_days:
        span = f"{report.first_day} to {report.last_day}, {report.accounting}'s accounting, {costs}"
        heading = f"{report.symbol}: the paper's exit rule, {span}"
        _print_part(heading, report.conclusion, text_tables(report))
    else:
        typer.echo("No day could be judged by the paper's method, so its exit rule is not tested.")


def _print_part(heading: str, conclusion: str, tables: list[TextTable]) -> None:
    typer.echo(f"{heading}\n{conclusion}\n")
    for table in tables:
        print_table(*table)
        typer.echo()


def print_cross_market(comparison: CrossMarket) -> None:
    """Print on how many dates 0, 1, 2... of the instruments had a downside alert.

    Such an alert marks an abnormal day on which the price fell.
    """
    typer.echo(f"{', '.join(comparison.symbols)}: {comparison.shared_dates:,} shared dates")
    print_table(["downside alerts", "dates"], comparison.dates_by_alert_count.items())
    if comparison.widest_dates:
        typer.echo(f"Most at once: {', '.join(map(str, comparison.widest_dates))}")
