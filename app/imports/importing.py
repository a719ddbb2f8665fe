"""Imports files of bars, storing each file whole or not at all.

The `import` command and the upload route both use this module.
"""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import sqlalchemy as sa

from app.bars.doubts import closed_days_with_trading, doubts_about_hours, stray_days
from app.bars.rows import CLOSE, join_rows
from app.bars.store import FILE_SOURCE, BarWriter, StoreCounts
from app.bars.tables import days
from app.context import Context
from app.core.database import raise_if_outage
from app.core.errors import Conflict, InvalidInput
from app.imports.files.extraction import Table, find_tables, tables_by_symbol, with_symbols
from app.imports.files.names import telling_words
from app.imports.files.options import ReadOptions
from app.imports.files.reader import Reading, combine, read_files
from app.imports.report import ImportReport, import_report
from app.markets.calendar import Calendar
from app.markets.calendar_names import calendar_name
from app.markets.instruments import (
    add_instrument,
    find_instrument,
    update_instrument,
    watched_symbols,
)
from app.markets.symbols import likely_calendar
from app.prices.action_store import store_actions
from app.prices.seams import resolve_scale_changes
from app.prices.storing import IncomingBars, store_on_scale

__all__ = ["ImportReport", "ImportedFile", "import_file", "import_files"]
_MOST_PRICE_DIFFERENCE = 0.001  # in logs, between two files of one fund: allows for corrections


@dataclass(eq=False)
class ImportedFile:
    """A file that is being imported, with its reports or the error that refused it."""

    name: str
    reports: list[ImportReport] = field(default_factory=list)
    refusal: Exception | None = None
    notes: list[str] = field(default_factory=list)
    tables: dict[str, list[Table]] = field(default_factory=dict)
    readings: dict[str, list[Reading]] = field(default_factory=dict)
    named_by_path: list[str] = field(default_factory=list)  # symbols that its content did not give

    def attempt(self, step: Callable[["ImportedFile"], None]) -> None:
        """Run one step of the import on this file, unless the file is already refused.

        An error is kept in `refusal`, so that the other files are still imported. Only a database
        outage is raised.
        """
        try:
            if self.refusal is None:
                step(self)
        except Exception as error:
            raise_if_outage(error)
            self.refusal = error


def import_file(
    context: Context,
    content: bytes,
    *,
    symbol: str | None = None,
    calendar: str | None = None,
    options: ReadOptions | None = None,
    dry_run: bool = False,
    name: str = "",
) -> list[ImportReport]:
    """Store a file's bars for `symbol`, or for every symbol that the file names.

    Returns one report for each symbol, and raises the error if the file is refused.
    """
    (file,) = import_files(context, [(name, content)], symbol, calendar, options, dry_run)
    if file.refusal:
        raise file.refusal
    return file.reports


def import_files(
    context: Context,
    contents: Sequence[tuple[str, bytes]],
    symbol: str | None = None,
    calendar: str | None = None,
    options: ReadOptions | None = None,
    dry_run: bool = False,
    progress: Callable[[], None] = lambda: None,
    paths: Mapping[str, str] | None = None,
) -> list[ImportedFile]:
    """Import several files, given as (name, content) pairs, and return each file's outcome.

    One symbol's files are interpreted together, as a short file may not show how to read its times.
    Each file is then stored in its own transaction, after which `progress` is called. `paths` maps
    a file's name to the part of its path that may give its symbol.
    """
    with context.database.read() as connection:
        watched = set(watched_symbols(connection))
    job = _Import(context, calendar, options or ReadOptions(), dry_run, paths or {}, watched)
    files = {ImportedFile(name): content for name, content in contents}
    for file in files:
        file.attempt(lambda current: job.collect_tables(current, files[current], symbol))
    for name in job.calendars:
        job.read_symbol(name, [file for file in files if name in file.tables and not file.refusal])
        job.refuse_if_different_funds(
            name, [file for file in files if name in file.named_by_path and not file.refusal]
        )
    for file in files:
        file.attempt(job.store)
        progress()
    for name in job.calendars:
        job.add_notes_across_files(
            name, [file for file in files if name in file.readings and not file.refusal]
        )
    for file in files:
        file.tables, file.readings = {}, {}  # they are large, and the caller keeps the reports
    return list(files)


@dataclass
class _Import:
    """The steps of one call to `import_files`, with the settings and calendars that they share."""

    context: Context
    calendar_asked: str | None
    options: ReadOptions
    dry_run: bool
    paths: Mapping[str, str]
    watched: set[str]
    calendars: dict[str, Calendar] = field(default_factory=dict)

    def collect_tables(self, file: ImportedFile, content: bytes, symbol: str | None) -> None:
        """Find a file's tables of bars, group them by symbol, and choose each symbol's calendar."""
        tables = find_tables(content, self.options, file.notes.append, file.name)
        if symbol is None:
            named = with_symbols(tables, self.paths.get(file.name, ""), self.watched)
            guessed = (new.symbol for old, new in zip(tables, named, strict=True) if not old.symbol)
            file.named_by_path, tables = sorted(set(filter(None, guessed))), named
        file.tables = tables_by_symbol(tables, symbol, file.notes)
        for name in file.tables.keys() - self.calendars.keys():
            self.calendars[name] = self._calendar_for(name)

    def read_symbol(self, symbol: str, files: list[ImportedFile]) -> None:
        """Turn one symbol's tables in all `files` into five-minute bars, without storing them.

        The bars go into each file's `readings`. If a file cannot be read, the error goes into its
        `refusal` instead.
        """
        tables = {file: file.tables[symbol] for file in files}
        for file, outcome in read_files(tables, self.calendars[symbol], self.options).items():
            if not isinstance(outcome, Exception):
                file.readings[symbol] = outcome
            elif len(file.tables) > 1 and isinstance(outcome, InvalidInput):
                file.refusal = InvalidInput(f"{symbol}: {outcome}")
            else:
                file.refusal = outcome

    def refuse_if_different_funds(self, symbol: str, files: list[ImportedFile]) -> None:
        """Refuse all `files` if they were taken for `symbol` by name, but may be different funds.

        That is so if their closes at the same times typically differ by over 0.1%. For a symbol
        that is not yet watched, it is also so if their paths differ in a word that could be a
        ticker. The error is put in each file's `refusal`, and is not raised.
        """
        if len(files) < 2:
            return
        bars = (
            reading.bars.take(reading.bars.whole())
            for file in files
            for reading in file.readings[symbol]
        )
        rows = join_rows(list(bars)).in_time_order()
        steps = np.abs(np.diff(np.log(rows.values[:, CLOSE])))[np.diff(rows.times) == 0]
        wordings = {telling_words(self.paths.get(file.name, "")) - {symbol} for file in files}
        is_named_apart = len(wordings) > 1 and symbol not in self.watched
        if is_named_apart or (len(steps) and np.median(steps) > _MOST_PRICE_DIFFERENCE):
            for file in files:
                file.refusal = InvalidInput(
                    f"By their names they would all be {symbol}, but they may be different funds. "
                    "If they are one, give --symbol. If not, name each after its symbol."
                )

    def store(self, file: ImportedFile) -> None:
        """Store all of a file's bars in one transaction, which a dry run rolls back."""
        reports = []
        with self.context.database.write() as connection:
            for symbol in sorted(file.readings):  # concurrent imports lock in one order
                reports.append(self._store_symbol(connection, symbol, file.readings[symbol]))
                reports[-1].notes += file.notes
            if self.dry_run:
                connection.rollback()
        file.reports = reports

    def add_notes_across_files(self, symbol: str, files: list[ImportedFile]) -> None:
        """Add to the last file's report the problems that show only across a symbol's files.

        Those are trading hours that differ from the calendar's, trading on closed days, and days
        far from all others. The notes on hours are also stored with the instrument.
        """
        if not files:
            return
        calendar = self.calendars[symbol]
        readings = [reading for file in files for reading in file.readings[symbol]]
        rows = join_rows([reading.rows for reading in readings]).in_time_order()
        doubts = doubts_about_hours(rows, calendar)
        bar_times = np.concatenate([reading.bars.times for reading in readings])
        imported_days = calendar.locate(bar_times).days
        with self.context.database.write() as connection:
            instrument = find_instrument(connection, symbol)
            if instrument and doubts and not self.dry_run:
                hours_doubts = {"calendar": calendar.signature, "doubts": doubts}
                update_instrument(connection, instrument, hours_doubts=hours_doubts)
            query = sa.select(days.c.date).where(
                days.c.instrument_id == (instrument and instrument.id)
            )
            stored: Sequence[dt.date] = connection.execute(query).scalars().all()
        stored_days = [calendar.index_from(day) for day in stored]
        all_days = np.union1d(imported_days, stored_days).astype(int)
        (report,) = [report for report in files[-1].reports if report.symbol == symbol]
        report.notes += doubts + closed_days_with_trading(rows, calendar)
        report.notes += stray_days(all_days, calendar, symbol)

    def _store_symbol(
        self, connection: sa.Connection, symbol: str, readings: list[Reading]
    ) -> ImportReport:
        """Store one symbol's bars, splits and distributions, adding its instrument if it is new."""
        calendar, now = self.calendars[symbol], self.context.clock()
        instrument = find_instrument(connection, symbol)
        is_new = instrument is None
        instrument = instrument or add_instrument(
            connection, now, symbol, calendar=calendar.name, provider="none", exist_ok=True
        )
        _check_same_calendar(symbol, instrument.calendar, calendar.name)
        if instrument.provider == "simulated":
            raise Conflict(f"{symbol} is simulated. Import real bars under another symbol.")
        counts, notes = StoreCounts(), []
        actions = [action for reading in readings for action in reading.actions]
        writer = BarWriter(connection, [instrument], dry_run=self.dry_run)
        for bars in combine(readings, calendar):
            incoming = IncomingBars(bars, FILE_SOURCE, actions, restates=True)
            notes += store_on_scale(writer, instrument, calendar, incoming, counts)
        writer.flush()
        if store_actions(connection, instrument, actions, FILE_SOURCE):
            resolve_scale_changes(connection, instrument, calendar)
        report = import_report(
            symbol, calendar, readings, counts, now, is_new=is_new, dry_run=self.dry_run
        )
        report.notes += notes
        return report

    def _calendar_for(self, symbol: str) -> Calendar:
        """Return the exchange calendar to import a symbol's bars under.

        That is the one that the user gave, or else the stored instrument's, or else a guess from
        the symbol. Raises Conflict if the user's is not the stored instrument's.
        """
        with self.context.database.read() as connection:
            known = find_instrument(connection, symbol)
        asked = self.calendar_asked
        name = calendar_name(asked or (known.calendar if known else likely_calendar(symbol)))
        if known:
            _check_same_calendar(symbol, known.calendar, name)
        return self.context.calendars.get(name)


def _check_same_calendar(symbol: str, stored: str, asked: str) -> None:
    if stored != asked:
        raise Conflict(f"{symbol} is on the {stored} calendar, not {asked}. Leave out --calendar.")
