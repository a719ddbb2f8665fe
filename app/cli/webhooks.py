"""Defines the `webhooks` commands, which test notification targets and manage their queues."""

import base64
import secrets
from typing import Annotated

import typer

from app.cli.support import connect, note
from app.core.errors import Unavailable

webhooks = typer.Typer(
    name="webhooks",
    help="Test and manage webhook, email and chat notifications.",
    no_args_is_help=True,
)


@webhooks.command("secret")
def make_secret() -> None:
    """Print a new secret for signing webhook messages."""
    typer.echo(f"whsec_{base64.b64encode(secrets.token_bytes(32)).decode()}")


@webhooks.command("test")
def send_test(cli: typer.Context, name: str) -> None:
    """Send a test message to a webhook, mailbox or chat.

    NAME is the target's name in the setting RANGEWATCH_WEBHOOKS.
    """
    from app.notifications import delivery

    attempt = delivery.send_test(connect(cli), name)
    if attempt.error:
        raise Unavailable(f"{name} did not take the test event: {attempt.error}.")
    note(
        f"{name} answered HTTP {attempt.status_code}."
        if attempt.status_code
        else f"{name} took it."
    )


@webhooks.command("retry")
def retry_failed(cli: typer.Context) -> None:
    """Queue all failed notifications to be sent again."""
    from app.notifications import backlog

    note(f"Queued {backlog.retry_failed(connect(cli))} deliveries.")


@webhooks.command("move")
def move_backlog(cli: typer.Context, old_name: str, new_name: str) -> None:
    """Move unsent notifications to a destination's new name.

    Use this after renaming a webhook, mailbox or chat in the setting RANGEWATCH_WEBHOOKS.
    """
    from app.notifications import backlog

    note(f"Queued {backlog.move(connect(cli), old_name, new_name)} deliveries for {new_name}.")


@webhooks.command("discard")
def discard_backlog(
    cli: typer.Context,
    name: Annotated[
        str, typer.Argument(help="The target's name, even if it is no longer in the settings.")
    ],
) -> None:
    """Discard one destination's unsent notifications.

    This covers the pending and failed ones of a webhook, mailbox or chat. They will never be sent,
    but they stay in the log of notifications.
    """
    from app.notifications import backlog

    note(f"Discarded {backlog.discard(connect(cli), name)} deliveries.")
