"""Defines the `briefing` command, which prints the summary of a market's close."""

from typing import Annotated

import typer

from app.cli.support import AsJson, Tag, chosen, connect, parse_date


def briefing(
    cli: typer.Context,
    calendar: Annotated[
        str | None,
        typer.Argument(
            help="The exchange's calendar, such as XNYS for New York. Default: every calendar in "
            "use."
        ),
    ] = None,
    date: Annotated[str, typer.Argument(help="The trading day, such as 2025-04-08.")] = "latest",
    tag: Tag = None,
    as_json: AsJson = False,
) -> None:
    """Summarise a close, and what is at risk the next day.

    The briefing lists large losses and abnormal days, says whether each was shared with the whole
    market, and gives the risk for the next trading day.
    """
    from app.core.errors import RangewatchError
    from app.status.briefings import read_briefing

    context = connect(cli)
    day = None if date == "latest" else parse_date(date)
    names = [calendar]
    if calendar is None:
        names = [*sorted({fund.calendar for fund in chosen(context, (), tag) if not fund.retired})]
    failure = None
    for position, name in enumerate(filter(None, names)):
        try:
            with context.database.read() as connection:
                report = read_briefing(connection, context, name, day, tag)
        except RangewatchError as error:  # raised below, once the other calendars are printed
            failure = error
            continue
        text = ("\n" if position else "") + f"{report.title}\n{report.summary}"
        typer.echo(report.model_dump_json() if as_json else text)
    if failure:
        raise failure
