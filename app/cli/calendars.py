"""Defines the `holidays` and `calendar` commands, which correct an exchange's calendar."""

from typing import Annotated, Literal

import typer

from app.cli.support import connect, note, parse_date, print_table
from app.core.errors import InvalidInput

holidays = typer.Typer(
    name="holidays", help="Correct an exchange's list of holidays.", no_args_is_help=True
)
calendar = typer.Typer(
    name="calendar",
    help="Correct an exchange's trading hours and trading days.",
    no_args_is_help=True,
)

Name = Annotated[
    str, typer.Argument(metavar="CALENDAR", help="The exchange's calendar, such as XNYS.")
]
Open = Annotated[
    str | None,
    typer.Option("--open", metavar="HH:MM", help="The opening time, in the exchange's local time."),
]
Close = Annotated[
    str | None,
    typer.Option(
        "--close", metavar="HH:MM", help="The closing time, in the exchange's local time."
    ),
]
Lunch = Annotated[
    str | None,
    typer.Option(
        metavar="HH:MM-HH:MM", help="The lunch break in local time, or `none` for no break."
    ),
]
Dates = Annotated[list[str], typer.Argument(metavar="DATE...")]
_SAVED = "Saved. The next scan revises the verdicts that this affects."


@holidays.command("add")
def add_holidays(cli: typer.Context, calendar: str, dates: Dates) -> None:
    """Mark days as holidays, when the exchange is closed."""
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
    """Mark days as open again.

    This undoes `holidays add`, and also reopens days that Rangewatch estimated to be holidays.
    """
    days = [parse_date(text) for text in dates]
    connect(cli).calendars.set_holidays(calendar, days, closed=False)
    note(_SAVED)


@holidays.command("complete")
def complete_year(
    cli: typer.Context,
    calendar: str,
    year: Annotated[int, typer.Argument(min=1, max=9999)],
    undo: Annotated[
        bool, typer.Option("--undo", help="Mark the year as incomplete again.")
    ] = False,
) -> None:
    """Confirm that all of a year's holidays are entered.

    That year's trading days are then no longer marked as provisional, which means that they rest on
    estimated holidays.
    """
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
    years: Annotated[
        bool, typer.Option("--years", help="List the years confirmed as complete instead.")
    ] = False,
) -> None:
    """List the holidays that were added."""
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
    first: Annotated[
        str, typer.Option("--from", metavar="DATE", help="The first day with these hours.")
    ],
    last: Annotated[
        str | None,
        typer.Option(
            "--to", metavar="DATE", help="The last day with these hours. Default: no end."
        ),
    ] = None,
    opens: Open = None,
    closes: Close = None,
    lunch: Lunch = None,
) -> None:
    """Correct the trading hours or lunch break from a date."""
    if not (opens or closes or lunch):
        raise InvalidInput("Give --open, --close or --lunch.")
    _store_hours_change(cli, name, "hours", first, last, opens, closes, lunch)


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
    _store_hours_change(cli, name, "session", date, date, opens, closes, lunch)


@calendar.command("early-close")
def close_early(cli: typer.Context, name: Name, date: str, time: str) -> None:
    """Make a trading day close early.

    TIME is HH:MM in the exchange's local time.
    """
    _store_hours_change(cli, name, "early-close", date, date, None, time, None)


@calendar.command("list")
def list_changes(cli: typer.Context) -> None:
    """List the corrections to exchanges' hours and days."""
    from app.markets.calendar import clock_time

    def clock(minutes: int | None) -> str | None:
        return None if minutes is None else clock_time(minutes)

    def lunch(start: int | None, end: int | None) -> str | None:
        if start is None:  # this correction leaves the break as it is
            return None
        return f"{clock(start)}-{clock(end)}" if end else "none"

    rows = []
    for name, amendments in connect(cli).calendars.amendments().items():
        for change in amendments.hours_changes:
            times = (
                clock(change.opens),
                clock(change.closes),
                lunch(change.break_starts, change.break_ends),
            )
            rows.append([change.id, name, change.kind, change.first_day, change.last_day, *times])
    print_table(["id", "calendar", "kind", "from", "to", "open", "close", "lunch"], rows)


@calendar.command("remove")
def remove_change(
    cli: typer.Context, change_id: Annotated[int, typer.Argument(metavar="ID", min=1, max=2**31)]
) -> None:
    """Remove a correction to an exchange's hours or days.

    `calendar list` shows each correction's ID.
    """
    connect(cli).calendars.remove_change(change_id)
    note(_SAVED)


def _store_hours_change(
    cli: typer.Context,
    name: str,
    kind: Literal["hours", "session", "early-close"],
    first: str,
    last: str | None,
    opens: str | None,
    closes: str | None,
    lunch: str | None,
) -> None:
    """Parse a correction to a calendar's hours from a command's text options, and store it."""
    from app.markets.hours import HoursChange, parse_break, parse_clock

    times = parse_clock(opens), *parse_break(lunch), parse_clock(closes)
    connect(cli).calendars.add_change(
        name, HoursChange(kind, parse_date(first), parse_date(last), *times)
    )
    note(f"{_SAVED} Providers are asked for any new hours; files must be imported again.")
