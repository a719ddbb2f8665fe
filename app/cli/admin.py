"""Commands for the operator: keys, holidays, webhooks and the database."""

import base64
import secrets
from pathlib import Path
from typing import Annotated, Literal

import typer

from app.cli.support import Symbols, chosen, connect, note, parse_date, print_table, with_progress
from app.core.errors import Unavailable

keys = typer.Typer(name="keys", help="Make and revoke API keys.", no_args_is_help=True)
holidays = typer.Typer(
    name="holidays", help="Holidays that a calendar lacks.", no_args_is_help=True
)
webhooks = typer.Typer(name="webhooks", help="Set up and test webhooks.", no_args_is_help=True)

Dates = Annotated[list[str], typer.Argument(metavar="DATE...")]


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


@holidays.command("add")
def add_holidays(cli: typer.Context, calendar: str, dates: Dates) -> None:
    """Mark days as closed."""
    _set_holidays(cli, calendar, dates, closed=True)


@holidays.command("remove")
def remove_holidays(cli: typer.Context, calendar: str, dates: Dates) -> None:
    """Take back days that were marked as closed."""
    _set_holidays(cli, calendar, dates, closed=False)


@holidays.command("list")
def list_holidays(cli: typer.Context) -> None:
    """List the days that were marked as closed."""
    marked = connect(cli).calendars.holidays()
    print_table(
        ["calendar", "date"], ([name, day] for name, days in marked.items() for day in days)
    )


def _set_holidays(cli: typer.Context, calendar: str, dates: list[str], *, closed: bool) -> None:
    days = [day for text in dates if (day := parse_date(text))]
    connect(cli).calendars.set_holidays(calendar, days, closed=closed)
    note("Saved. The next scan revises the verdicts that this affects.")


@webhooks.command("secret")
def make_secret() -> None:
    """Print a new signing secret."""
    typer.echo(f"whsec_{base64.b64encode(secrets.token_bytes(32)).decode()}")


@webhooks.command("test")
def send_test(cli: typer.Context, name: str) -> None:
    """Send a test event to a target in RANGEWATCH_WEBHOOKS."""
    from app.alerts import delivery

    attempt = delivery.send_test(connect(cli), name)
    if attempt.error:
        raise Unavailable(f"{name} did not take the test event: {attempt.error}.")
    note(f"{name} answered HTTP {attempt.status_code}.")


@webhooks.command("retry")
def retry_failed(cli: typer.Context) -> None:
    """Queue again the deliveries that were given up on."""
    from app.alerts import delivery

    note(f"Queued {delivery.retry_failed(connect(cli))} deliveries.")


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
            calendar = context.calendars.get(instrument.calendar)
            with context.database.write() as connection:
                repack(connection, lock_instrument(connection, instrument), calendar, force=True)
            work.progress(done, len(instruments))
    note("Rebuilt. The next scan revises any verdict that this affects.")
