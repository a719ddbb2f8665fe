"""Defines the operator's commands, which manage API keys and back up or repair the database."""

from pathlib import Path
from typing import Literal

import typer

from app.cli.support import Symbols, chosen, connect, note, print_table, report_work, with_progress
from app.core.errors import RangewatchError

keys = typer.Typer(
    name="keys", help="Create and revoke keys for the API and the dashboard.", no_args_is_help=True
)


@keys.command("create")
def create_key(cli: typer.Context, name: str, scope: Literal["read", "write"] = "read") -> None:
    """Create an API key and print it once.

    From then on the API and the dashboard need a key. A read key can only look, and a write key can
    also make changes.
    """
    from app.access import keys as store

    context = connect(cli)
    with context.database.write() as connection:
        key = store.create_key(connection, name, scope, context.clock())
    typer.echo(key)
    note(f"Made the {scope} key {name!r}. It is stored hashed and cannot be shown again.")


@keys.command("list")
def list_keys(cli: typer.Context) -> None:
    """List the API keys' names, scopes and dates."""
    from app.access import keys as store

    with connect(cli).database.read() as connection:
        rows = [
            [key.name, key.scope, key.created_at.date(), key.revoked_at and key.revoked_at.date()]
            for key in store.list_keys(connection)
        ]
    print_table(["name", "scope", "created", "revoked"], rows)


@keys.command("revoke")
def revoke_key(cli: typer.Context, name: str) -> None:
    """Revoke an API key at once.

    The API and the dashboard still need a key afterwards, even if this was the last one.
    """
    from app.access import keys as store

    context = connect(cli)
    with context.database.write() as connection:
        store.revoke_key(connection, name, context.clock())
    note(f"Revoked {name!r}.")


@keys.command("clear")
def clear_keys(cli: typer.Context) -> None:
    """Delete all API keys.

    A server that listens only on this machine (loopback) then needs no key again.
    """
    from app.access import keys as store

    with connect(cli).database.write() as connection:
        store.delete_keys(connection)
    note("Deleted all keys.")


def backup(cli: typer.Context, file: Path) -> None:
    """Copy the SQLite database to FILE.

    This is safe while the database is in use.
    """
    from app.core.schema import back_up

    back_up(connect(cli).database, file)
    note(f"Wrote {file}.")


def rebuild(cli: typer.Context, symbols: Symbols = None) -> None:
    """Pick up bars that were changed directly in SQL.

    Scans read a compact copy of each day's bars. This rebuilds those copies from the bars table,
    and the next scan recomputes the results of any day that is affected.
    """
    from app.bars.days import repack
    from app.markets.instruments import lock_instrument

    context = connect(cli)
    instruments = chosen(context, symbols)
    with with_progress("Rebuilding") as work:
        for done, instrument in enumerate(instruments, 1):
            try:
                calendar = context.calendars.get(instrument.calendar)
                with context.database.write() as connection:
                    locked = lock_instrument(connection, instrument)
                    repack(connection, locked, calendar, force=True)
                work.counts["instruments"] += 1
            except RangewatchError as error:
                work.fail(instrument.symbol, str(error))
            work.progress(done, len(instruments))
    if not report_work("Rebuilt", work):
        raise typer.Exit(1)
    note("The next scan revises any verdict that this affects.")
