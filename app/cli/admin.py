"""Commands for the operator: keys and the database."""

from pathlib import Path
from typing import Literal

import typer

from app.cli.support import Symbols, chosen, connect, note, print_table, report_work, with_progress
from app.core.errors import RangewatchError

keys = typer.Typer(name="keys", help="Make and revoke API keys.", no_args_is_help=True)


@keys.command("create")
def create_key(cli: typer.Context, name: str, scope: Literal["read", "write"] = "read") -> None:
    """Print a new key. From then on the API and the dashboard need one."""
    from app.access import keys as store

    context = connect(cli)
    with context.database.write() as connection:
        key = store.create_key(connection, name, scope, context.clock())
    typer.echo(key)
    note(f"Made the {scope} key {name!r}. It is stored hashed and cannot be shown again.")


@keys.command("list")
def list_keys(cli: typer.Context) -> None:
    """List the keys' names and scopes."""
    from app.access import keys as store

    with connect(cli).database.read() as connection:
        rows = [
            [key.name, key.scope, key.created_at.date(), key.revoked_at and key.revoked_at.date()]
            for key in store.list_keys(connection)
        ]
    print_table(["name", "scope", "created", "revoked"], rows)


@keys.command("revoke")
def revoke_key(cli: typer.Context, name: str) -> None:
    """Revoke a key at once. Keys stay on even if it was the last."""
    from app.access import keys as store

    context = connect(cli)
    with context.database.write() as connection:
        store.revoke_key(connection, name, context.clock())
    note(f"Revoked {name!r}.")


@keys.command("clear")
def clear_keys(cli: typer.Context) -> None:
    """Delete all keys, which opens a server on loopback to local callers again."""
    from app.access import keys as store

    with connect(cli).database.write() as connection:
        store.delete_keys(connection)
    note("Deleted all keys.")


def backup(cli: typer.Context, file: Path) -> None:
    """Copy a SQLite database to FILE, safely while it is in use."""
    from app.core.schema import back_up

    back_up(connect(cli).database, file)
    note(f"Wrote {file}.")


def rebuild(cli: typer.Context, symbols: Symbols = None) -> None:
    """Rebuild the packed days from the bars table."""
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
