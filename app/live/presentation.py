"""Formats today's fund and portfolio rows as text, for the terminal and the dashboard."""

from collections.abc import Sequence
from typing import NamedTuple

import sqlalchemy as sa

from app.context import Context
from app.core.text import some_of
from app.live.today import TodayRow
from app.live.watching import coming_days
from app.portfolios.wording import money

HEADER = ["Name", "Status", "Move", "Loss limit", "At risk to the close", "Quote"]


class Cells(NamedTuple):
    """The text of one row of today's table, in the order of `HEADER`."""

    name: str
    status: str
    move: str
    loss_limit: str
    at_risk: str
    quote_time: str


def cells(context: Context, row: TodayRow) -> Cells:
    """Format a row for today's table: a portfolio's amounts as money, a fund's as percentages."""

    def amount(value: float | None, sign: str = "") -> str:
        return money(value) if row.portfolio or value is None else f"{value:{sign}z.2%}"

    warned = {0: "", 1: ", warned", 2: ", warned at twice the limit"}[row.warning]
    calendar = context.calendars.get(row.calendar)
    return Cells(
        name=row.symbol,
        status=row.status.replace("_", " ") + warned,
        move=amount(row.profit if row.portfolio else row.change, "+"),
        loss_limit=amount(row.loss_limit),
        at_risk=amount(row.var_99_to_close),
        quote_time=calendar.local_time(row.quote_time) if row.quote_time else "-",
    )


def notes(rows: Sequence[TodayRow]) -> list[str]:
    """Return one line for each distinct `note` in the rows, in the form "SYMBOLS: NOTE"."""
    by_note: dict[str, list[str]] = {}
    for row in rows:
        if row.note:
            by_note.setdefault(row.note, []).append(row.symbol)
    return [f"{some_of(symbols, 4)}: {note}" for note, symbols in by_note.items()]


def market_lines(connection: sa.Connection, context: Context) -> list[str]:
    """Return a sentence for each market in use, open ones first, with its next open or close."""
    now, lines = context.clock(), []
    for day in sorted(coming_days(connection, context), key=lambda day: day.opens_at):
        name, local_time = day.calendar.name, day.calendar.local_time
        if not day.is_open(now):
            lines.append(f"{name} opens on {day.date:%a} {day.date} at {local_time(day.opens_at)}.")
        else:
            state = "open" if day.is_trading(now) else "at lunch"
            lines.append(f"{name} is {state}, and closes at {local_time(day.closes_at)}.")
    return lines
