"""Commands that amend a calendar."""

from typing import Annotated, Literal

import typer

from app.cli.support import connect, note, parse_date, print_table
from app.core.errors import InvalidInput

holidays = typer.Typer(
    name="holidays", help="Holidays that a calendar lacks.", no_args_is_help=True
)
calendar = typer.Typer(
    name="calendar", help="Correct an exchange's hours and sessions.", no_args_is_help=True
)

Name = Annotated[str, typer.Argument(metavar="CALENDAR")]
Open = Annotated[str | None, typer.Option("--open", metavar="HH:MM", help="Exchange time.")]
Close = Annotated[str | None, typer.Option("--close", metavar="HH:MM", help="Exchange time.")]
Lunch = Annotated[str | None, typer.Option(metavar="HH:MM-HH:MM", help="Or none.")]
Dates = Annotated[list[str], typer.Argument(metavar="DATE...")]
_SAVED = "Saved. The next scan revises the verdicts that this affects."


@holidays.command("add")
def add_holidays(cli: typer.Context, calendar: str, dates: Dates) -> None:
    """Mark days as closed."""
    from app.markets.calendar_names import calendar_name
    from app.markets.calendars import completing_command

    calendars, days = connect(cli).calendars, [parse_date(text) for text in dates]
    calendars.set_holidays(calendar, days, closed=True)
    note(_SAVED)
    amended = calendars.get(calendar_name(calendar))
    if amended.is_provisional(max(days)):
        note(f"Once the whole year's holidays are in, run `{completing_command(amended)}`.")


@holidays.command("remove")
def remove_holidays(cli: typer.Context, calendar: str, dates: Dates) -> None:
    """Take back days that were marked as closed, or reopen those that were estimated to be."""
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
    from app.markets.calendar_names import calendar_name
    from app.markets.calendars import doubt_about_year

    calendars = connect(cli).calendars
    calendars.set_year_complete(calendar, year, complete=not undo)
    note(_SAVED)
    if not undo and (doubt := doubt_about_year(calendars.get(calendar_name(calendar)), year)):
        note(f"Warning: {doubt}")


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


@calendar.command("hours")
def change_hours(
    cli: typer.Context,
    name: Name,
    first: Annotated[str, typer.Option("--from", metavar="DATE")],
    last: Annotated[
        str | None, typer.Option("--to", metavar="DATE", help="Default: no end.")
    ] = None,
    opens: Open = None,
    closes: Close = None,
    lunch: Lunch = None,
) -> None:
    """Correct the regular hours or the lunch break, for a span of dates."""
    if not (opens or closes or lunch):
        raise InvalidInput("Give --open, --close or --lunch.")
    _change(cli, name, "hours", first, last, opens, closes, lunch)


@calendar.command("session")
def add_session(
    cli: typer.Context,
    name: Name,
    date: str,
    opens: Open = None,
    closes: Close = None,
    lunch: Lunch = None,
) -> None:
    """Add a trading day, by default with the usual hours."""
    _change(cli, name, "session", date, date, opens, closes, lunch)


@calendar.command("early-close")
def close_early(cli: typer.Context, name: Name, date: str, time: str) -> None:
    """Close a trading day early, at a time on the exchange's clock."""
    _change(cli, name, "early-close", date, date, None, time, None)


@calendar.command("list")
def list_changes(cli: typer.Context) -> None:
    """List the changes to hours and sessions."""
    from app.markets.calendar import clock_time

    def clock(minutes: int | None) -> str | None:
        return None if minutes is None else clock_time(minutes)

    def lunch(start: int | None, end: int | None) -> str | None:
        return None if start is None else f"{clock(start)}-{clock(end)}" if end else "none"

    rows = []
    for name, amendments in connect(cli).calendars.amendments().items():
        for one in amendments.hours_changes:
            times = clock(one.opens), clock(one.closes), lunch(one.break_starts, one.break_ends)
            rows.append([one.id, name, one.kind, one.first_day, one.last_day, *times])
    print_table(["id", "calendar", "kind", "from", "to", "open", "close", "lunch"], rows)


@calendar.command("remove")
def remove_change(
    cli: typer.Context, change_id: Annotated[int, typer.Argument(metavar="ID", min=1, max=2**31)]
) -> None:
    """Take back a change."""
    connect(cli).calendars.remove_change(change_id)
    note(_SAVED)


def _change(
    cli: typer.Context,
    name: str,
    kind: Literal["hours", "session", "early-close"],
    first: str,
    last: str | None,
    opens: str | None,
    closes: str | None,
    lunch: str | None,
) -> None:
    from app.markets.hours import HoursChange, parse_break, parse_clock

    times = parse_clock(opens), *parse_break(lunch), parse_clock(closes)
    connect(cli).calendars.add_change(
        name, HoursChange(kind, parse_date(first), parse_date(last), *times)
    )
    note(f"{_SAVED} Providers are asked for any new hours; files must be imported again.")
