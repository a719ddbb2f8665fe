"""`rangewatch.analyze`."""

import datetime as dt
import math
import os
import re
import sys
import time
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path

import pandas as pd

from app.analysis.frames import as_file
from app.analysis.results import Analysis
from app.analysis.scratch import scratch_context
from app.bars.cleaning import Stamp
from app.context import Context
from app.core.errors import InvalidInput, RangewatchError
from app.core.work import Work
from app.imports.files.extraction import NoRows, NoSymbol
from app.imports.files.options import DateOrder, DecimalMark, ReadOptions, Role, read_options
from app.imports.importing import ImportedFile, import_files
from app.imports.paths import import_paths
from app.imports.report import ImportReport
from app.jobs.engines import open_engine
from app.jobs.scanning import scan
from app.markets.changes import change_instrument
from app.markets.instruments import get_instruments
from app.markets.parameters import Parameters

UNNAMED = "BARS"
_QUIET_SECONDS = 2
_FLAG = re.compile(
    r"--(timezone|stamp|date-order|decimal|calendar|symbol)(?: (start|end|[dmy]{3}|point|comma)\b)?"
)
_COLUMN_FLAG = re.compile(r"--column (\w+)=(\w*)")


def analyze(
    bars: pd.DataFrame | str | os.PathLike[str],
    calendar: str | None = None,
    *,
    symbol: str | int | None = None,
    timezone: str | dt.tzinfo | None = None,
    stamp: Stamp | None = None,
    date_order: DateOrder | None = None,
    decimal: DecimalMark | None = None,
    columns: Mapping[Role, str] | None = None,
    progress: bool = True,
    **parameters: object,
) -> Analysis:
    """Judges each day of bars of five minutes or finer, and forecasts the next one's risk.

    `bars` is a DataFrame, a file or a folder, of one symbol or several. The keywords are those of
    `rangewatch import`, and an instrument's parameters, such as `window=60`. What is ambiguous
    raises InvalidInput, and rows that are left out give a warning. Nothing is stored or sent.
    """
    if not isinstance(bars, pd.DataFrame | str | os.PathLike):
        raise TypeError(f"bars must be a pandas DataFrame or a path, not {type(bars).__name__}.")
    pairs = [f"{role}={name}" for role, name in (columns or {}).items()]
    options = read_options(
        pairs,
        timezone=None if timezone is None else str(timezone),
        stamp=stamp,
        date_order=date_order,
        decimal=decimal,
    )
    Parameters().changed(parameters)  # refused before the long work
    context = scratch_context()
    files = _imported(context, bars, None if symbol is None else str(symbol), calendar, options)
    reports = _reports(files)
    with context.database.write() as connection:
        instruments = [
            change_instrument(connection, context.clock(), one.symbol, {"parameters": parameters})
            for one in get_instruments(connection)
        ]
    work = Work(progress=_counter()) if progress else Work()
    with open_engine() as engine:
        scan(context, instruments, engine, work)
    if work.errors:
        raise RangewatchError(f"{work.errors[0].symbol}: {work.errors[0].message}")
    notes = [f"{one.symbol}: {_with_keywords(note)}" for one in reports for note in one.notes]
    notes += [
        f"{name}: taken from the name {one.name}." for one in files for name in one.named_by_path
    ]
    for report in reports:
        if doubt := _left_out(report):
            warnings.warn(f"{report.symbol}: {_with_keywords(doubt)}", stacklevel=2)
    return Analysis(context, reports, list(dict.fromkeys(notes)))


def _imported(
    context: Context,
    bars: pd.DataFrame | str | os.PathLike[str],
    symbol: str | None,
    calendar: str | None,
    options: ReadOptions,
) -> list[ImportedFile]:
    content = as_file(bars) if isinstance(bars, pd.DataFrame) else b""

    def attempt(name: str | None) -> list[ImportedFile]:
        if isinstance(bars, pd.DataFrame):
            return import_files(context, [("", content)], name, calendar, options)
        return import_paths(context, [Path(bars).expanduser()], name, calendar, options, Work())

    files = attempt(symbol)
    if len(files) > 1 or not isinstance(files[0].refusal, NoSymbol):
        return files
    if calendar is None:
        raise InvalidInput(
            'No symbol says where these bars trade. Give calendar=, such as "XNYS", or symbol=.'
        )
    return attempt(UNNAMED)


def _reports(files: list[ImportedFile]) -> list[ImportReport]:
    reports = [report for file in files for report in file.reports]
    for file in files:
        if isinstance(file.refusal, RangewatchError):
            if not (reports and isinstance(file.refusal, NoRows)):
                where = f"{file.name}: " if file.name else ""
                raise InvalidInput(where + _with_keywords(str(file.refusal))) from None
        elif file.refusal:
            raise file.refusal
    return reports


def _left_out(report: ImportReport) -> str:
    doubts = [note for note in report.notes if re.search("set aside|was believed", note)]
    for first in report.rejections[:1]:
        doubts.append(f"Rows rejected: {report.rejected:,}, such as {first.line}: {first.reason}.")
    return " ".join(doubts[:3])


def _with_keywords(message: str) -> str:
    """
    >>> _with_keywords("Say --stamp end, --date-order or --column high=NAME.")
    'Say stamp="end", date_order= or columns={"high": NAME}.'
    """
    message = _COLUMN_FLAG.sub(r'columns={"\1": \2}', message).replace(": }", ': ""}')
    return _FLAG.sub(
        lambda flag: f"{flag[1].replace('-', '_')}=" + (f'"{flag[2]}"' if flag[2] else ""), message
    )


def _counter() -> Callable[[int, int], None]:
    """One line that rewrites itself, as both a terminal and a notebook can show without widgets."""
    began = time.monotonic()

    def show(done: int, total: int) -> None:
        nonlocal began
        if time.monotonic() - began >= _QUIET_SECONDS:
            end = "\n" if done == total else ""
            print(f"\rJudged {done:,} of {total:,} days", end=end, file=sys.stderr, flush=True)
            began = math.inf if done == total else began

    return show
