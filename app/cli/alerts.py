"""Defines the `alerts` commands, which list, acknowledge, resolve and comment on alerts."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.support import From, Tag, To, connect, note, parse_date, print_table
from app.core.errors import InvalidInput, describe_invalid
from app.core.text import counted

if TYPE_CHECKING:
    import sqlalchemy as sa

    from app.alerts.handling import AlertFilter

alerts = typer.Typer(
    name="alerts", help="List, acknowledge, resolve and comment on alerts.", no_args_is_help=True
)
Ids = Annotated[
    list[int] | None,
    typer.Argument(metavar="[ID]...", help="The alerts' ids, as `alerts list` shows them."),
]
Symbol = Annotated[str | None, typer.Option(help="Only alerts on this symbol.")]
Kind = Annotated[
    str | None, typer.Option(help="Only this kind of alert, such as loss, warning, limit or data.")
]
State = Annotated[
    str | None,
    typer.Option(help="Only alerts in this state: open, acknowledged, resolved or retracted."),
]
Historical = Annotated[
    bool,
    typer.Option(
        "--historical",
        help="Take the alerts on imported or backfilled past days, in place of the current ones.",
    ),
]


@alerts.command("list")
def list_inbox(
    cli: typer.Context,
    symbol: Symbol = None,
    tag: Tag = None,
    kind: Kind = None,
    state: State = "open",
    first: From = None,
    last: To = None,
    historical: Historical = False,
    limit: Annotated[int, typer.Option(min=1, max=500, help="The most lines to show.")] = 50,
) -> None:
    """List the open alerts, newest first.

    Each line holds one instrument's or portfolio's alerts of one day.
    """
    from app.alerts.inbox import count_entries, list_entries
    from app.core.paging import Selection

    alert_filter = _filter(first, last, historical, symbol=symbol, tag=tag, kind=kind, state=state)
    with connect(cli).database.read() as connection:
        conditions = alert_filter.conditions(connection)
        entries = list_entries(connection, conditions, Selection(limit=limit)).items
        total = count_entries(connection, conditions)
        hint = "" if total else _hint_at_history(connection, alert_filter)
    rows = [
        [
            " ".join(str(alert.id) for alert in entry.alerts),
            entry.date,
            entry.symbol,
            ",".join(alert.kind for alert in entry.alerts),
            entry.alerts[0].summary,
        ]
        for entry in entries
    ]
    if rows:
        print_table(["ids", "date", "symbol", "kinds", "summary"], rows)
    if total > len(rows):
        note(f"These are the newest {len(rows)} of {total:,}.")
    elif not rows:
        note(f"No alert is waiting.{hint}")


def _state_command(new_state: str | None) -> Callable[..., None]:
    """Return a command that moves alerts to `new_state`, or only comments on them if it is None."""

    def handle(
        cli: typer.Context,
        ids: Ids = None,
        comment: Annotated[
            str | None,
            typer.Option("--comment", "-m", help="A note to add to each alert's history."),
        ] = None,
        everything: Annotated[
            bool, typer.Option("--all", help="Take every open alert in the inbox.")
        ] = False,
        symbol: Symbol = None,
        tag: Tag = None,
        kind: Kind = None,
        state: State = None,
        first: From = None,
        last: To = None,
        historical: Historical = False,
    ) -> None:
        from app.alerts.handling import update_alerts

        is_filtered = any([everything, symbol, tag, kind, state, first, last, historical])
        if bool(ids) == is_filtered:
            raise InvalidInput("Give either ids, or a filter such as --symbol or --all.")
        state = state or ("open" if everything else None)
        ids_or_filter = ids or _filter(
            first, last, historical, symbol=symbol, tag=tag, kind=kind, state=state
        )
        context = connect(cli)
        with context.database.write() as connection:
            done = update_alerts(
                connection, ids_or_filter, context.clock(), state=new_state, comment=comment
            )
            hint = (
                ""
                if done.matched or isinstance(ids_or_filter, list)
                else _hint_at_history(connection, ids_or_filter)
            )
        note(f"Changed {done.changed:,} of {counted(done.matched, 'alert')}.{hint}")

    return handle


alerts.command("acknowledge", help="Mark alerts as seen, by id or by filter.")(
    _state_command("acknowledged")
)
alerts.command("resolve", help="Mark alerts as dealt with, by id or by filter.")(
    _state_command("resolved")
)
alerts.command("comment", help="Add a --comment to alerts, by id or by filter.")(
    _state_command(None)
)


def _hint_at_history(connection: "sa.Connection", alert_filter: "AlertFilter") -> str:
    """Return a hint to add --historical if the filter would then match some alerts, or else "".

    Historical alerts are those on imported or backfilled past days, which are hidden by default.
    """
    from app.alerts.inbox import count_entries

    in_history = alert_filter.model_copy(update={"historical": True})
    if not count_entries(connection, in_history.conditions(connection)):
        return ""
    return " Some from imported history match: add --historical to reach them."


def _filter(
    first: str | None, last: str | None, historical: bool, **fields: str | None
) -> "AlertFilter":
    """Build an alert filter from a command's options, or raise InvalidInput if one is bad."""
    from pydantic import ValidationError

    from app.alerts.handling import AlertFilter

    span = {"from": parse_date(first), "to": parse_date(last)}
    try:
        return AlertFilter.model_validate({**fields, **span, "historical": historical})
    except ValidationError as error:
        raise InvalidInput(f"Bad filter. {describe_invalid(error.errors())}") from None
