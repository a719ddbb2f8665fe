"""Defines `today` and `replay`, the commands for warnings during trading."""

import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING

import typer

from app.cli.support import (
    AsJson,
    From,
    Symbols,
    Tag,
    To,
    chosen,
    connect,
    note,
    parse_date,
    print_table,
)

if TYPE_CHECKING:
    from app.markets.instruments import Instrument


def today(cli: typer.Context, as_json: AsJson = False) -> None:
    """Show today's moves so far, in markets that are open.

    Each fund's and portfolio's move is shown beside its loss limit, which is the fall that raises a
    warning. This needs `serve --live` to be running.
    """
    from app.core.paging import Page
    from app.live import presentation
    from app.live.today import TodayRow
    from app.live.today import today as read_today

    context = connect(cli)
    with context.database.read() as connection:
        rows = read_today(connection, context)
        markets = presentation.market_lines(connection, context)
    if as_json:
        return typer.echo(Page[TodayRow](items=rows).model_dump_json(indent=2))
    typer.echo("\n".join(markets) or "Nothing is watched yet. Start with `rangewatch add SYMBOL`.")
    if rows:
        print_table(presentation.HEADER, [presentation.cells(context, row) for row in rows])
        for text in presentation.notes(rows):
            typer.echo(text)
    return None


def replay(
    cli: typer.Context,
    symbols: Symbols = None,
    first: From = None,
    last: To = None,
    tag: Tag = None,
) -> None:
    """Show the warnings that past days would have raised.

    This runs stored bars through the rule that warns of a large fall during trading, and writes a
    CSV row for each bar.
    """
    from app.core.spreadsheet import write_csv
    from app.live import replay as replaying

    context, span = connect(cli), (parse_date(first), parse_date(last))
    funds = chosen(context, symbols, tag)

    def rows_of(fund: "Instrument") -> "Iterator[replaying.ReplayRow]":
        days, calendar = 0, context.calendars.get(fund.calendar)
        with context.database.read() as connection:
            for day in replaying.replay(connection, fund, calendar, *span):
                days += 1
                yield from day.rows(fund.symbol)
        if not days:
            note(f"{fund.symbol} has no such day with a forecast. That takes 20 scanned days.")

    write_csv(sys.stdout, replaying.ReplayRow, (row for fund in funds for row in rows_of(fund)))
