"""Imports one file, whole or not at all. The CLI and the upload route both end here."""

import datetime as dt
from dataclasses import asdict

import numpy as np
from pydantic import BaseModel, Field

from app.bars.files.extraction import find_tables, tables_by_symbol
from app.bars.files.options import ReadOptions
from app.bars.files.reader import Interpretation, Reading, combine, read_tables
from app.bars.rows import Rows
from app.bars.store import FILE_SOURCE, StoreCounts, store_bars
from app.context import Context
from app.core.errors import Conflict, InvalidInput
from app.markets.calendar import Calendar
from app.markets.instruments import add_instrument, find_instrument
from app.markets.schedules import calendar_name
from app.markets.symbols import likely_calendar


class Rejection(BaseModel):
    line: int = Field(description="In JSON and Parquet, the record's number.", examples=[17])
    reason: str = Field(examples=["high is below low"])


class ImportReport(BaseModel):
    symbol: str = Field(examples=["SPY"])
    calendar: str = Field(examples=["XNYS"])
    new_instrument: bool
    dry_run: bool
    read_as: list[Interpretation]
    first_day: dt.date | None
    last_day: dt.date | None
    rows_read: int
    stored: int = Field(description="Five-minute bars that are new.")
    unchanged: int
    revised: int
    other_source: int = Field(description="Not stored: another source has more of that day.")
    outside_hours: int
    duplicates: int
    folded: int = Field(description="Auction prints merged into the adjacent bar.")
    rejected: int
    rejections: list[Rejection] = Field(description="Up to 1,000 per table.")
    notes: list[str]


def import_file(
    context: Context,
    content: bytes,
    *,
    symbol: str | None = None,
    calendar: str | None = None,
    options: ReadOptions | None = None,
    dry_run: bool = False,
) -> list[ImportReport]:
    """Store the file's bars for `symbol`, or for every symbol that the file names."""
    options = options or ReadOptions()
    notes: list[str] = []
    tables = tables_by_symbol(find_tables(content, options, notes.append), symbol, notes)
    parsed = []
    for name, own in sorted(tables.items()):  # sorted: concurrent imports lock in one order
        sessions, is_new = _calendar_for(context, name, calendar)
        try:
            readings = read_tables(own, sessions, options)
            parsed.append((name, sessions, is_new, readings, combine(readings, sessions)))
        except InvalidInput as error:
            raise InvalidInput(f"{name}: {error}" if len(tables) > 1 else str(error)) from None
    reports = []
    with context.database.write() as connection:
        for name, sessions, is_new, readings, bars in parsed:
            instrument = add_instrument(
                connection,
                context.clock(),
                name,
                calendar=sessions.name,
                provider="none",
                exist_ok=True,
            )
            _check_same_calendar(name, instrument.calendar, sessions.name)
            if instrument.provider == "simulated":
                raise Conflict(f"{name} is simulated. Import real bars under another symbol.")
            counts = store_bars(
                connection, instrument, sessions, bars, FILE_SOURCE, dry_run=dry_run
            )
            report = _report(name, sessions, readings, bars, counts, is_new, dry_run)
            report.notes += notes + _warnings(bars, counts, context.clock())
            reports.append(report)
        if dry_run:
            connection.rollback()
    return reports


def _calendar_for(context: Context, symbol: str, asked: str | None) -> tuple[Calendar, bool]:
    with context.database.read() as connection:
        known = find_instrument(connection, symbol)
    name = calendar_name(asked or (known.calendar if known else likely_calendar(symbol)))
    if known:
        _check_same_calendar(symbol, known.calendar, name)
    return context.calendars.get(name), known is None


def _check_same_calendar(symbol: str, stored: str, asked: str) -> None:
    if stored != asked:
        raise Conflict(f"{symbol} is on the {stored} calendar, not {asked}. Leave out --calendar.")


def _report(
    symbol: str,
    calendar: Calendar,
    readings: list[Reading],
    bars: Rows,
    counts: StoreCounts,
    is_new: bool,
    dry_run: bool,
) -> ImportReport:
    tallies = [reading.tally for reading in readings]
    span = [calendar.day(k) for k in calendar.locate(bars.times[[0, -1]])[0]] if len(bars) else []
    return ImportReport(
        symbol=symbol,
        calendar=calendar.name,
        new_instrument=is_new,
        dry_run=dry_run,
        read_as=[reading.interpretation for reading in readings],
        first_day=min(span, default=None),
        last_day=max(span, default=None),
        rows_read=sum(reading.rows_read for reading in readings),
        **asdict(counts),
        outside_hours=sum(tally.outside_hours for tally in tallies),
        duplicates=sum(tally.duplicates for tally in tallies),
        folded=sum(tally.folded for tally in tallies),
        rejected=sum(tally.rejected for tally in tallies),
        rejections=[
            Rejection(line=line, reason=reason)
            for tally in tallies
            for line, reason in sorted(tally.rejections)
        ],
        notes=[note for tally in tallies for note in tally.notes],
    )


def _warnings(bars: Rows, counts: StoreCounts, now: dt.datetime) -> list[str]:
    warnings = []
    if future := np.count_nonzero(bars.times > now.timestamp()):
        warnings.append(f"{future:,} bars are in the future. A day is judged once it has closed.")
    if counts.other_source:
        warnings.append(
            f"{counts.other_source:,} bars were not stored: a vendor has more of those days, and "
            "a day's bars come from one source. Import the whole day to replace it."
        )
    return warnings
