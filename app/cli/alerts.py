"""Commands on the inbox."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.support import From, Tag, To, connect, note, parse_date, print_table
from app.core.errors import InvalidInput, describe_invalid
from app.core.text import counted

if TYPE_CHECKING:
    import sqlalchemy as sa

    from app.alerts.handling import AlertFilter

alerts = typer.Typer(name="alerts", help="Read and clear the inbox.", no_args_is_help=True)
Ids = Annotated[list[int] | None, typer.Argument(metavar="[ID]...")]
Symbol = Annotated[str | None, typer.Option(help="Only this instrument.")]
Kind = Annotated[str | None, typer.Option(help="Only this kind of alert.")]
State = Annotated[str | None, typer.Option(help="Only alerts in this state.")]
Historical = Annotated[
    bool, typer.Option("--historical", help="Those from imported history, in place of the rest.")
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
    limit: Annotated[int, typer.Option(min=1, max=500, help="Entries.")] = 50,
) -> None:
    """Show the inbox, newest first: a line for each instrument and day."""
    from app.alerts.inbox import count_entries, list_entries
    from app.core.paging import Selection

    which = _filter(first, last, historical, symbol=symbol, tag=tag, kind=kind, state=state)
    with connect(cli).database.read() as connection:
        conditions = which.conditions(connection)
        entries = list_entries(connection, conditions, Selection(limit=limit)).items
        total = count_entries(connection, conditions)
        hint = "" if total else _hint_at_history(connection, which)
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


def _handler(new_state: str | None) -> Callable[..., None]:
    def handle(
        cli: typer.Context,
        ids: Ids = None,
        comment: Annotated[str | None, typer.Option("--comment", "-m")] = None,
        everything: Annotated[bool, typer.Option("--all", help="The whole inbox.")] = False,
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
        which = ids or _filter(
            first, last, historical, symbol=symbol, tag=tag, kind=kind, state=state
        )
        context = connect(cli)
        with context.database.write() as connection:
            done = update_alerts(
                connection, which, context.clock(), state=new_state, comment=comment
            )
            hint = (
                ""
                if done.matched or isinstance(which, list)
                else _hint_at_history(connection, which)
            )
        note(f"Changed {done.changed:,} of {counted(done.matched, 'alert')}.{hint}")

    return handle


alerts.command("acknowledge", help="Mark alerts as seen, by id or by filter.")(
    _handler("acknowledged")
)
alerts.command("resolve", help="Mark alerts as dealt with, by id or by filter.")(
    _handler("resolved")
)
alerts.command("comment", help="Add --comment to alerts, by id or by filter.")(_handler(None))


def _hint_at_history(connection: "sa.Connection", which: "AlertFilter") -> str:
    """For a filter that matched nothing."""
    from app.alerts.inbox import count_entries

    in_history = which.model_copy(update={"historical": True})
    if not count_entries(connection, in_history.conditions(connection)):
        return ""
    return " Some from imported history match: add --historical to reach them."


def _filter(
    first: str | None, last: str | None, historical: bool, **fields: str | None
) -> "AlertFilter":
    from pydantic import ValidationError

    from app.alerts.handling import AlertFilter

    span = {"from": parse_date(first), "to": parse_date(last)}
    try:
        return AlertFilter.model_validate({**fields, **span, "historical": historical})
    except ValidationError as error:
        raise InvalidInput(f"Bad filter. {describe_invalid(error.errors())}") from None
