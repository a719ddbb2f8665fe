"""Commands on webhook targets and their backlog."""

import base64
import secrets
from typing import Annotated

import typer

from app.cli.support import connect, note
from app.core.errors import Unavailable

webhooks = typer.Typer(name="webhooks", help="Set up and test webhooks.", no_args_is_help=True)


@webhooks.command("secret")
def make_secret() -> None:
    """Print a new signing secret."""
    typer.echo(f"whsec_{base64.b64encode(secrets.token_bytes(32)).decode()}")


@webhooks.command("test")
def send_test(cli: typer.Context, name: str) -> None:
    """Send a test event to a target in RANGEWATCH_WEBHOOKS."""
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
    """Queue again the deliveries that were given up on."""
    from app.notifications import backlog

    note(f"Queued {backlog.retry_failed(connect(cli))} deliveries.")


@webhooks.command("move")
def move_backlog(cli: typer.Context, old_name: str, new_name: str) -> None:
    """Hand what a renamed target is still owed to its new name."""
    from app.notifications import backlog

    note(f"Queued {backlog.move(connect(cli), old_name, new_name)} deliveries for {new_name}.")


@webhooks.command("discard")
def discard_backlog(
    cli: typer.Context,
    name: Annotated[str, typer.Argument(help="The target, which may have been removed.")],
) -> None:
    """Give up for good on a target's pending and failed deliveries. The log keeps them."""
    from app.notifications import backlog

    note(f"Discarded {backlog.discard(connect(cli), name)} deliveries.")
