"""Defines the `export` command, which writes stored data as CSV."""

import sys
from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from app.cli.support import From, Tag, To, chosen, connect, parse_date
from app.core.errors import InvalidInput

if TYPE_CHECKING:
    import sqlalchemy as sa

    from app.context import Context
    from app.core.paging import Selection
    from app.markets.instruments import Instrument


def export(
    cli: typer.Context,
    what: Literal["bars", "signals", "alerts", "portfolios"],
    symbol: Annotated[
        list[str] | None,
        typer.Option(help="Only this symbol. For bars, it may be repeated. Default: all."),
    ] = None,
    first: From = None,
    last: To = None,
    tag: Tag = None,
) -> None:
    """Write bars, signals, alerts or portfolios as CSV.

    Rows go to standard output, oldest first. `portfolios` gives each portfolio's value, profit and
    risk at each close.
    """
    from app.core.paging import Selection, every_item
    from app.core.spreadsheet import write_csv
    from app.core.targets import PORTFOLIO_PREFIX

    symbols = [symbol] if isinstance(symbol, str) else symbol or []  # 1.1 callers pass a str
    if what == "portfolios" and (symbols or tag):
        raise InvalidInput("--symbol and --tag pick instruments. Every portfolio is exported.")
    if what != "bars" and len(symbols) > 1:
        raise InvalidInput(f"Export {what} of one --symbol, of a --tag, or of all.")
    context = connect(cli)
    context.calendars.prefer_copies()
    is_portfolio = what == "alerts" and "".join(symbols).lower().startswith(PORTFOLIO_PREFIX)
    instruments = [] if is_portfolio else chosen(context, symbols, tag)
    selection = Selection(next(iter(symbols), None), parse_date(first), parse_date(last), tag=tag)
    with context.database.read() as connection:
        if what == "signals":
            from app.alerts.signals import Signal, list_signals

            signals = partial(list_signals, connection, now=context.clock(), oldest_first=True)
            write_csv(sys.stdout, Signal, every_item(signals, selection))
        elif what == "alerts":
            from app.alerts.listing import Alert, list_alerts

            alerts = partial(list_alerts, connection, oldest_first=True)
            write_csv(sys.stdout, Alert, every_item(alerts, selection))
        elif what == "portfolios":
            from app.portfolios.model import PortfolioSignal
            from app.portfolios.signals import list_portfolio_signals

            closes = partial(
                list_portfolio_signals, connection, now=context.clock(), oldest_first=True
            )
            write_csv(sys.stdout, PortfolioSignal, every_item(closes, selection))
        else:
            _write_bars(connection, context, instruments, selection)


def _write_bars(
    connection: "sa.Connection",
    context: "Context",
    instruments: Sequence["Instrument"],
    selection: "Selection",
) -> None:
    """Write the instruments' bars to standard output as CSV, one instrument after another.

    With several instruments, a last column holds the symbol.
    """
    from app.bars.listing import Bar, BarOfSymbol, list_bars
    from app.core.paging import every_item
    from app.core.spreadsheet import write_csv

    def bars_of(fund: "Instrument") -> Iterator[Bar]:
        read = partial(list_bars, connection, fund, context.calendars.get(fund.calendar))
        return every_item(read, selection)

    if len(instruments) > 1:
        rows = (
            BarOfSymbol(**vars(bar), symbol=fund.symbol)
            for fund in instruments
            for bar in bars_of(fund)
        )
        write_csv(sys.stdout, BarOfSymbol, rows)
    else:
        write_csv(sys.stdout, Bar, (bar for fund in instruments for bar in bars_of(fund)))
