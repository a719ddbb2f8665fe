"""Assembles the `rangewatch` command from its subcommands, and runs it."""

import os
import sys
from collections.abc import Callable

import typer

from app import __version__
from app.cli import (
    actions,
    admin,
    alerts,
    analysis,
    bars,
    briefing,
    calendars,
    exporting,
    importing,
    instruments,
    live,
    portfolios,
    service,
    status,
    webhooks,
)
from app.core.clock import Clock, system_clock
from app.core.errors import RangewatchError, describe
from app.core.process import tune_process

_COMMANDS: dict[str, Callable[..., None]] = {
    "demo": service.demo,
    "serve": service.serve,
    "worker": service.worker,
    "add": instruments.add,
    "set": instruments.change,
    "list": instruments.list_all,
    "retire": instruments.retire,
    "rename": instruments.rename,
    "remove": instruments.remove,
    "briefing": briefing.briefing,
    "today": live.today,
    "status": status.status,
    "import": importing.import_files,
    "delete-bars": bars.delete_bars,
    "fetch": bars.fetch,
    "check-provider": bars.check_provider,
    "export": exporting.export,
    "scan": analysis.scan,
    "backtest": analysis.backtest,
    "replay": live.replay,
    "sweep": analysis.sweep,
    "verify": analysis.verify,
    "backup": admin.backup,
    "rebuild": admin.rebuild,
}


def build_cli(only: str | None = None) -> typer.Typer:
    """Build the Typer application with all its commands.

    If `only` names a top-level command, the others are left out, because Typer takes time to set up
    each.
    """
    cli = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )

    @cli.callback(invoke_without_command=True)
    def root(version: bool = typer.Option(False, "--version", help="Show the version.")) -> None:
        """Report what happened to your ETFs at each close, and how much you may lose tomorrow.

        Rangewatch works from 5-minute highs and lows. Try `rangewatch demo`, or start with
        `rangewatch add SYMBOL`.
        """
        if version:
            typer.echo(__version__)
            raise typer.Exit

    if only in _COMMANDS:
        cli.command(only)(_COMMANDS[only])
        return cli
    for name, command in _COMMANDS.items():
        cli.command(name)(command)
    for group in (
        portfolios.portfolio,
        alerts.alerts,
        actions.actions,
        admin.keys,
        calendars.holidays,
        calendars.calendar,
        webhooks.webhooks,
    ):
        cli.add_typer(group)
    return cli


def main(clock: Clock = system_clock) -> None:
    """Run the command in `sys.argv`. On an error, print a short message and exit with 1."""
    tune_process()
    try:
        build_cli(sys.argv[1] if sys.argv[1:] else None)(prog_name="rangewatch", obj=clock)
    except Exception as error:
        if os.environ.get("RANGEWATCH_DEBUG"):
            raise
        typer.echo(f"Error: {describe(error)}{_remedy(error)}", err=True)
        sys.exit(1)


def _remedy(error: Exception) -> str:
    """Return a line of advice to print after an error, or "" if it is a `RangewatchError`."""
    if isinstance(error, RangewatchError):
        return ""
    if type(error).__module__.startswith(("sqlalchemy", "psycopg", "sqlite3")):
        return "\nCheck that RANGEWATCH_DATABASE_URL is right and that the database is running."
    return "\nThis is unexpected. RANGEWATCH_DEBUG=1 shows where it happened."
