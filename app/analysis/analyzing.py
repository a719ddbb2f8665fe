"""Defines `rangewatch.analyze`, which evaluates a DataFrame or file of bars in one call."""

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
    """Check each day for a large loss or unusual trading, and forecast the next day's risk.

    `bars` is a DataFrame, a file or a folder, with bars of five minutes or finer for one symbol or
    several. The keywords are the options of `rangewatch import`, and an instrument's parameters,
    such as `window=60`. Ambiguous input raises InvalidInput, and rows that are left out give a
    warning. Nothing is stored on disk, and no notification is sent.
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
    Parameters().changed(parameters)  # refuses bad parameters before the slow import
    context = scratch_context()
    files = _import_bars(context, bars, None if symbol is None else str(symbol), calendar, options)
    reports = _reports_or_raise(files)
    with context.database.write() as connection:
        instruments = [
            change_instrument(connection, context.clock(), fund.symbol, {"parameters": parameters})
            for fund in get_instruments(connection)
        ]
    work = Work(progress=_progress_printer()) if progress else Work()
    with open_engine() as engine:
        scan(context, instruments, engine, work)
    if work.errors:
        raise RangewatchError(f"{work.errors[0].symbol}: {work.errors[0].message}")
    notes = [
        f"{report.symbol}: {_with_keywords(note)}" for report in reports for note in report.notes
    ]
    notes += [
        f"{name}: taken from the name {file.name}." for file in files for name in file.named_by_path
    ]
    for report in reports:
        if warning := _dropped_rows_warning(report):
            warnings.warn(f"{report.symbol}: {_with_keywords(warning)}", stacklevel=2)
    return Analysis(context, reports, list(dict.fromkeys(notes)))


def _import_bars(
    context: Context,
    bars: pd.DataFrame | str | os.PathLike[str],
    symbol: str | None,
    calendar: str | None,
    options: ReadOptions,
) -> list[ImportedFile]:
    """Import the bars into the context's database, and return the result for each file.

    If a lone file or DataFrame names no symbol, and `symbol` is None, it is imported under the
    symbol "BARS". That raises `InvalidInput` unless `calendar` is given.
    """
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


def _reports_or_raise(files: list[ImportedFile]) -> list[ImportReport]:
    """Return the import reports of all the files, or raise the error of the first that failed.

    One of Rangewatch's own errors is raised as `InvalidInput`, with the file's name and with flags
    reworded as keyword arguments. Any other exception is re-raised unchanged. A file without rows
    is skipped, as long as another file was imported.
    """
    reports = [report for file in files for report in file.reports]
    for file in files:
        if isinstance(file.refusal, RangewatchError):
            if not (reports and isinstance(file.refusal, NoRows)):
                where = f"{file.name}: " if file.name else ""
                raise InvalidInput(where + _with_keywords(str(file.refusal))) from None
        elif file.refusal:
            raise file.refusal
    return reports


def _dropped_rows_warning(report: ImportReport) -> str:
    """Return the text of a warning about an import, or "" if it needs none.

    It has up to three remarks: on days that were not stored, on rejected rows, or on an option that
    the data contradicts.
    """
    remarks = [note for note in report.notes if re.search("set aside|was believed", note)]
    for rejection in report.rejections[:1]:
        remarks.append(
            f"Rows rejected: {report.rejected:,}, such as {rejection.line}: {rejection.reason}."
        )
    return " ".join(remarks[:3])


def _with_keywords(message: str) -> str:
    """Rewrite the command-line flags in a message as keyword arguments of `analyze`.

    >>> _with_keywords("Say --stamp end, --date-order or --column high=NAME.")
    'Say stamp="end", date_order= or columns={"high": NAME}.'
    """
    message = _COLUMN_FLAG.sub(r'columns={"\1": \2}', message).replace(": }", ': ""}')
    return _FLAG.sub(
        lambda flag: f"{flag[1].replace('-', '_')}=" + (f'"{flag[2]}"' if flag[2] else ""), message
    )


def _progress_printer() -> Callable[[int, int], None]:
    """Return a progress callback that prints "Judged 5 of 90 days" once the scan proves slow.

    The text is one line that rewrites itself, which both a terminal and a notebook can show without
    widgets.
    """
    began = time.monotonic()

    def show(done: int, total: int) -> None:
        nonlocal began
        if time.monotonic() - began >= _QUIET_SECONDS:
            end = "\n" if done == total else ""
            print(f"\rJudged {done:,} of {total:,} days", end=end, file=sys.stderr, flush=True)
            began = math.inf if done == total else began

    return show
