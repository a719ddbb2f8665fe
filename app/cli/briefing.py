"""The `briefing` command."""

from typing import Annotated

import typer

from app.cli.support import AsJson, Tag, chosen, connect, parse_date


def briefing(
    cli: typer.Context,
    calendar: Annotated[str | None, typer.Argument(help="Default: each one in use.")] = None,
    date: Annotated[str, typer.Argument(help="A trading day.")] = "latest",
    tag: Tag = None,
    as_json: AsJson = False,
) -> None:
    """Say what happened at a close, whether it was the market, and what is at risk next."""
    from app.core.errors import RangewatchError
    from app.status.briefings import read_briefing

    context = connect(cli)
    day = None if date == "latest" else parse_date(date)
    names = [calendar]
    if calendar is None:
        names = [*sorted({one.calendar for one in chosen(context, (), tag) if not one.retired})]
    failure = None
    for position, name in enumerate(filter(None, names)):
        try:
            with context.database.read() as connection:
                found = read_briefing(connection, context, name, day, tag)
        except RangewatchError as error:  # the other calendars are still told of
            failure = error
            continue
        text = ("\n" if position else "") + f"{found.title}\n{found.summary}"
        typer.echo(found.model_dump_json() if as_json else text)
    if failure:
        raise failure
