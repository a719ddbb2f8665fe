"""What the commands share: options, the context, and the two output streams."""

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
Symbols = Annotated[list[str] | None, typer.Argument(metavar="[SYMBOL]...", help="Default: all.")]
Tag = Annotated[str | None, typer.Option(help="Only instruments with this tag.")]
Workers = Annotated[int | None, typer.Option(min=1, max=256, help="Processes to judge in.")]
Cluster = Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
From = Annotated[str | None, typer.Option("--from", metavar="DATE", help="First trading day.")]
To = Annotated[str | None, typer.Option("--to", metavar="DATE", help="Last trading day.")]


def connect(cli: typer.Context) -> "Context":
    from app.context import open_context
    from app.core.settings import load_settings

    context = open_context(load_settings(), cli.obj)
    cli.call_on_close(context.database.close)
    return context


def chosen(
    context: "Context", symbols: Sequence[str] | None, tag: str | None = None
) -> list["Instrument"]:
    from app.markets.instruments import get_instruments, tagged_instruments

    with context.database.read() as connection:
        instruments = get_instruments(connection, symbols or ())
        if tag is not None:
            tagged = {one.id for one in tagged_instruments(connection, tag)}
            return [one for one in instruments if one.id in tagged]
    if not instruments:
        note("Nothing is watched yet. Start with `rangewatch add SYMBOL` or `rangewatch import`.")
    return instruments


@overload
def parse_date(text: str) -> dt.date: ...
@overload
def parse_date(text: None) -> None: ...
def parse_date(text: str | None) -> dt.date | None:
    try:
        return None if text is None else dt.date.fromisoformat(text)
    except ValueError:
        raise InvalidInput(f"{text!r} is not a date. Write it as 2025-04-08.") from None


def note(text: str) -> None:
    typer.echo(text, err=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Aligned plain text, never cut to the terminal's width, so that it can be piped."""
    table = [list(header), *(["-" if cell is None else str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        typer.echo("  ".join(map(str.ljust, row, widths)).rstrip())


@contextmanager
def with_progress(description: str) -> Iterator["Work"]:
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
    """Print the counts and errors, and return whether all went well."""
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
    """
    >>> _counted(1, "alerts_raised"), _counted(2, "alerts_raised"), _counted(1, "not_evaluated")
    ('1 alert raised', '2 alerts raised', '1 not evaluated')
    """
    noun, *rest = name.split("_")
    return " ".join([counted(count, noun.removesuffix("s"), noun), *rest])
