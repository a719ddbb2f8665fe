"""Provides what the commands share: common options, the database, and printing."""

import datetime as dt
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, overload

import typer

from app.core.errors import InvalidInput
from app.core.text import counted

if TYPE_CHECKING:
    from app.context import Context
    from app.core.work import Work
    from app.markets.instruments import Instrument

_ERRORS_SHOWN = 50
Symbols = Annotated[
    list[str] | None,
    typer.Argument(metavar="[SYMBOL]...", help="The symbols to include. Default: all."),
]
Tag = Annotated[str | None, typer.Option(help="Only instruments with this tag.")]
Workers = Annotated[
    int | None,
    typer.Option(min=1, max=256, help="The number of processes that judge days in parallel."),
]
Cluster = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS",
        help="Judge the days on the Dask cluster whose scheduler has this address.",
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
From = Annotated[
    str | None,
    typer.Option("--from", metavar="DATE", help="The first day to include, such as 2025-04-08."),
]
To = Annotated[str | None, typer.Option("--to", metavar="DATE", help="The last day to include.")]


def connect(cli: typer.Context) -> "Context":
    """Load the settings and open the database, which is closed when the command ends."""
    from app.context import open_context
    from app.core.settings import load_settings

    context = open_context(load_settings(), cli.obj)
    cli.call_on_close(context.database.close)
    return context


def chosen(
    context: "Context", symbols: Sequence[str] | None, tag: str | None = None
) -> list["Instrument"]:
    """Return the instruments with these symbols, or all if none is given, narrowed by `tag`.

    If nothing is watched and no tag is given, a hint on how to start is printed.
    """
    from app.markets.instruments import get_instruments, tagged_instruments

    with context.database.read() as connection:
        instruments = get_instruments(connection, symbols or ())
        if tag is not None:
            tagged = {fund.id for fund in tagged_instruments(connection, tag)}
            return [fund for fund in instruments if fund.id in tagged]
    if not instruments:
        note("Nothing is watched yet. Start with `rangewatch add SYMBOL` or `rangewatch import`.")
    return instruments


@overload
def parse_date(text: str) -> dt.date: ...
@overload
def parse_date(text: None) -> None: ...
def parse_date(text: str | None) -> dt.date | None:
    """Parse a date such as 2025-04-08, or raise InvalidInput. None gives None."""
    try:
        return None if text is None else dt.date.fromisoformat(text)
    except ValueError:
        raise InvalidInput(f"{text!r} is not a date. Write it as 2025-04-08.") from None


def note(text: str) -> None:
    """Print a remark to standard error, which keeps standard output for data."""
    typer.echo(text, err=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print rows as aligned plain text under a header, with "-" for None.

    Lines are never cut to the terminal's width, so that the table can be piped.
    """
    table = [list(header), *(["-" if cell is None else str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        typer.echo("  ".join(map(str.ljust, row, widths)).rstrip())


@contextmanager
def with_progress(description: str) -> Iterator["Work"]:
    """Yield a Work tracker whose progress shows as a bar, if standard error is a terminal."""
    from rich.console import Console
    from rich.progress import Progress

    from app.core.work import Work

    shown = sys.stderr.isatty()
    with Progress(
        console=Console(stderr=True), transient=True, disable=not shown, redirect_stdout=False
    ) as bar:
        task = bar.add_task(description, total=None)
        yield Work(progress=lambda done, total: bar.update(task, completed=done, total=total))


def report_work(what: str, work: "Work") -> bool:
    """Print a job's counts, notes and errors, and return whether it had no errors.

    `what` opens the first line, as in "Scanned: 3 verdicts."
    """
    counts = ", ".join(_counted(count, name) for name, count in (+work.counts).items())
    note(f"{what}: {counts or 'nothing new'}.")
    for text in work.notes:
        note(text)
    if (more := len(work.errors) - _ERRORS_SHOWN) > 0:
        note(f"{more:,} errors are left out here. `rangewatch status` has each instrument's.")
    for error in work.errors[:_ERRORS_SHOWN]:
        note(": ".join(part for part in ("Error", error.symbol, error.message) if part))
    return not work.errors


def _counted(count: int, name: str) -> str:
    """Return a count and its counter's name as words, in the singular or the plural.

    >>> _counted(1, "alerts_raised"), _counted(2, "alerts_raised"), _counted(1, "not_evaluated")
    ('1 alert raised', '2 alerts raised', '1 not evaluated')
    """
    noun, *rest = name.split("_")
    return " ".join([counted(count, noun.removesuffix("s"), noun), *rest])
