"""Commands that amend a calendar."""

from typing import Annotated

import typer

from app.cli.support import connect, note, parse_date, print_table

holidays = typer.Typer(
    name="holidays", help="Holidays that a calendar lacks.", no_args_is_help=True
)

Dates = Annotated[list[str], typer.Argument(metavar="DATE...")]
_SAVED = "Saved. The next scan revises the verdicts that this affects."


@holidays.command("add")
def add_holidays(cli: typer.Context, calendar: str, dates: Dates) -> None:
    """Mark days as closed."""
    from app.markets.calendars import completing_command
    from app.markets.schedules import calendar_name

    calendars, days = connect(cli).calendars, [parse_date(text) for text in dates]
    calendars.set_holidays(calendar, days, closed=True)
    note(_SAVED)
    amended = calendars.get(calendar_name(calendar))
    if amended.is_provisional(max(days)):
        note(f"Once the whole year's holidays are in, run `{completing_command(amended)}`.")


@holidays.command("remove")
def remove_holidays(cli: typer.Context, calendar: str, dates: Dates) -> None:
    """Take back days that were marked as closed."""
    days = [parse_date(text) for text in dates]
    connect(cli).calendars.set_holidays(calendar, days, closed=False)
    note(_SAVED)


@holidays.command("complete")
def complete_year(
    cli: typer.Context,
    calendar: str,
    year: Annotated[int, typer.Argument(min=1, max=9999)],
    undo: Annotated[bool, typer.Option("--undo", help="Take the statement back.")] = False,
) -> None:
    """State that all of a year's holidays are in. Its days are then no longer provisional."""
    connect(cli).calendars.set_year_complete(calendar, year, complete=not undo)
    note(_SAVED)


@holidays.command("list")
def list_holidays(
    cli: typer.Context,
    years: Annotated[bool, typer.Option("--years", help="List the complete years.")] = False,
) -> None:
    """List the days that were marked as closed."""
    print_table(
        ["calendar", "year" if years else "date"],
        (
            [name, entry]
            for name, amendments in connect(cli).calendars.amendments().items()
            for entry in (amendments.complete_years if years else amendments.holidays)
        ),
    )
