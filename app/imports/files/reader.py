"""Turns a file's tables into clean five-minute bars, and records how each table was read."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from typing import TypeVar

import numpy as np
import pyarrow as pa
from pydantic import BaseModel, Field

from app.bars.cleaning import Stamp, to_bars, valid_rows
from app.bars.doubts import hours_command
from app.bars.rows import Rows, Tally, join_rows
from app.core.errors import InvalidInput
from app.imports.files.evidence import Findings, weigh, without_days
from app.imports.files.extraction import Table
from app.imports.files.options import DateOrder, DecimalMark, ReadOptions
from app.imports.files.parsing import Parsed, parse, refuse_mostly_bad, table_times, time_cells
from app.imports.files.stamps import UnknownStamp
from app.imports.files.times import AmbiguousDates, Times, read_times
from app.imports.files.twins import check_twins
from app.imports.files.zone_fit import ZoneMisfit
from app.markets.calendar import BAR_SECONDS, Calendar
from app.prices.actions import Action

File = TypeVar("File")
_DAYS_TO_STAND_ALONE = 10  # a table with this many days is interpreted by its own rows


class Interpretation(BaseModel):
    """An account of how a table in the file was read: its format, columns, times and numbers."""

    format: str = Field(examples=["comma-separated text, utf-8"])
    columns: dict[str, str] = Field(examples=[{"timestamp": "Time", "close": "Last"}])
    times: str = Field(examples=["ISO 8601"])
    timezone: str = Field(examples=["America/New_York (the exchange's)"])
    stamp: Stamp
    stamp_reason: str = Field(examples=["no day has a row at the close"])
    row_seconds: int = Field(examples=[300])
    decimal: DecimalMark


@dataclass(frozen=True, eq=False)
class Reading:
    """The five-minute bars read from one table of a file, with details for the import report.

    The details say how its columns and times were understood, and which rows were dropped.
    """

    bars: Rows
    rows_read: int
    tally: Tally
    interpretation: Interpretation
    date_order: DateOrder | None  # None if the dates read the same in every order
    # The file's rows, stamped with their start, including those outside the calendar's hours.
    rows: Rows = field(default_factory=lambda: join_rows([]))
    actions: Sequence[Action] = ()


def read_files(
    files: Mapping[File, list[Table]], calendar: Calendar, options: ReadOptions
) -> dict[File, list[Reading] | Exception]:
    """Turn one symbol's tables in several files into five-minute bars.

    Each file maps to a `Reading` (the bars, and how they were read) for each of its tables, or to
    the error that refuses the file. Tables with the same columns are interpreted together, as one
    may be too short to show its date order or whether its times are the bars' starts or ends.
    """
    try:
        outcomes = _read_together(
            [table for tables in files.values() for table in tables], calendar, options
        )
    except Exception as error:  # a bug of ours must fail only the file that triggers it
        if len(files) == 1:
            return dict.fromkeys(files, error)
        return {
            file: read_files({file: tables}, calendar, options)[file]
            for file, tables in files.items()
        }
    results: dict[File, list[Reading] | Exception] = {}
    for file, tables in files.items():
        file_outcomes = [outcomes[table] for table in tables]
        refusal = next(
            (outcome for outcome in file_outcomes if isinstance(outcome, InvalidInput)), None
        )
        results[file] = refusal or [
            outcome for outcome in file_outcomes if isinstance(outcome, Reading)
        ]
    return results


def _read_together(
    tables: Sequence[Table], calendar: Calendar, options: ReadOptions
) -> dict[Table, Reading | InvalidInput]:
    """Turn each table into five-minute bars, or give the error that says why it cannot be read.

    Tables with the same columns and kind of times are examined as a group, as one of them may be
    too short to show how to read its times.
    """
    outcomes: dict[Table, Reading | InvalidInput] = {}
    groups: dict[object, list[Parsed]] = {}
    for table, times in zip(tables, _times_together(tables, calendar, options), strict=True):
        try:
            if isinstance(times, InvalidInput):
                raise times
            check_twins(table, times, calendar, options)
            parsed = parse(table, times, calendar, options)
            groups.setdefault(_export_key(parsed), []).append(parsed)
        except InvalidInput as refusal:
            outcomes[table] = refusal
    for group in groups.values():
        outcomes |= _read_group(group, calendar, options)
    return outcomes


def combine(readings: list[Reading], calendar: Calendar) -> list[Rows]:
    """Merge one symbol's bars from all the sheets or archived files of one import file.

    Returns batches to store in turn. The first has all the complete five-minute bars. A sheet of
    shorter rows may begin or end partway through a bar. Its partial bars are then a further batch,
    and are joined to their other parts when stored. Raises InvalidInput if two sheets give
    different complete bars for the same time.
    """
    if len(readings) == 1:
        return [readings[0].bars]
    whole = [reading.bars.take(reading.bars.whole()) for reading in readings]
    overlap = Tally()
    bars = valid_rows(join_rows(whole), calendar, overlap)
    if overlap.rejected:
        raise InvalidInput(
            "The file's sheets or members give different bars for the same times. "
            "If they are different symbols, import them one by one."
        )
    readings[0].tally.duplicates += overlap.duplicates
    pieces = (reading.bars.take(~reading.bars.whole()) for reading in readings)
    return [bars, *(piece for piece in pieces if len(piece))]


def _times_together(
    tables: Sequence[Table], calendar: Calendar, options: ReadOptions
) -> list[Times | InvalidInput]:
    """Read each table's times, or return the error for that table in their place.

    If one order of day and month fits the dates of all the tables, every table is read in it.
    """

    def attempt(table: Table, order: DateOrder | None) -> Times | InvalidInput:
        try:
            return table_times(table, order, calendar)
        except InvalidInput as refusal:
            return refusal

    times_by_table = {table: attempt(table, options.date_order) for table in tables}
    in_question = [
        table
        for table, times in times_by_table.items()
        if (times.order if isinstance(times, Times) else isinstance(times, AmbiguousDates))
    ]
    if len(in_question) > 1 and options.date_order is None:
        dates = pa.concat_arrays([time_cells(table)[0] for table in in_question])
        with suppress(AmbiguousDates):
            order = read_times(dates, None, None, calendar).order
            times_by_table |= {table: attempt(table, order) for table in in_question}
    return list(times_by_table.values())


def _export_key(parsed: Parsed) -> object:
    """Return a key that is equal for tables whose columns, separator and kind of times match."""
    layout = parsed.table.layout
    columns = tuple(layout.names), tuple(sorted(layout.columns.items()))
    is_epoch = parsed.times.description.startswith("epoch")
    return columns, parsed.table.sheet.separator, parsed.zone, is_epoch, parsed.ends_on_last_second


def _read_group(
    group: list[Parsed], calendar: Calendar, options: ReadOptions
) -> dict[Table, Reading | InvalidInput]:
    """Turn each of several tables with the same columns into five-minute bars, or into an error.

    How to read the times of a table with ten days or more is inferred from its own rows. The whole
    group is used only if those do not show whether a time is a bar's start or its end. For a
    shorter table the whole group is used first. If that fails, the table is tried alone, provided
    that it has a nearly full day.
    """

    @cache
    def weighed(only: Parsed | None) -> tuple[dict[Table, Parsed], Findings] | InvalidInput:
        try:
            return _weigh_in_fitting_zone([only] if only else group, calendar, options)
        except InvalidInput as refusal:
            return refusal

    outcomes: dict[Table, Reading | InvalidInput] = {}
    for parsed in group:
        days = calendar.nearest_day(parsed.rows.times)
        if len(group) == 1 or len(np.unique(days)) >= _DAYS_TO_STAND_ALONE:
            result = weighed(parsed)
            if isinstance(result, UnknownStamp) and len(group) > 1:
                result = weighed(None)
        else:
            result = weighed(None)
            if isinstance(result, InvalidInput) and _has_a_full_day(parsed.rows, calendar):
                result = weighed(parsed)  # the files may come from more than one export
        try:
            if isinstance(result, InvalidInput):
                raise result
            as_parsed, findings = result
            outcomes[parsed.table] = _build_reading(as_parsed[parsed.table], findings, calendar)
        except InvalidInput as refusal:
            outcomes[parsed.table] = refusal
    return outcomes


def _weigh_in_fitting_zone(
    group: list[Parsed], calendar: Calendar, options: ReadOptions
) -> tuple[dict[Table, Parsed], Findings]:
    """Work out how to turn a group of tables into bars, trying two time zones for epoch times.

    Returns each table's parsed rows, and the findings: a row's length, whether its time marks its
    start or its end, and the days to leave out.

    Epoch times are read as UTC, unless they fit the exchange's hours only in the zone that the user
    gave. The tables are then parsed again in that zone. This is needed because pandas writes times
    that have no zone as if they were in UTC.
    """

    def attempt(parts: list[Parsed], believe: bool) -> tuple[dict[Table, Parsed], Findings]:
        findings = weigh(parts, calendar, options, believe_zone=believe)
        return {parsed.table: parsed for parsed in parts}, findings

    def as_local(parsed: Parsed) -> Parsed:
        times = replace(parsed.times, labelled=np.zeros_like(parsed.times.labelled))
        return parse(parsed.table, times, calendar, options)

    if options.timezone and group[0].times.description.startswith("epoch"):
        with suppress(ZoneMisfit):
            return attempt(group, believe=False)
        with suppress(ZoneMisfit):
            return attempt([as_local(parsed) for parsed in group], believe=False)
    return attempt(group, believe=bool(options.timezone))


def _has_a_full_day(rows: Rows, calendar: Calendar) -> bool:
    """Return whether the rows cover at least 90% of the bars of any one trading day."""
    days, slots = calendar.locate(np.unique(rows.times // BAR_SECONDS) * BAR_SECONDS)
    counts = np.bincount(days[slots >= 0])
    return bool((counts >= 0.9 * calendar.bar_counts[: len(counts)]).any())


def _build_reading(parsed: Parsed, findings: Findings, calendar: Calendar) -> Reading:
    """Turn a table's parsed rows into five-minute bars, with details for the import report.

    The days in `findings.odd_days` are left out, each with a note that says why.
    """
    table, tally = parsed.table, parsed.tally
    tally.notes += findings.doubts
    rows = without_days(parsed.rows, calendar, findings.odd_days)
    if len(rows) < len(parsed.rows):
        table_days = set(calendar.nearest_day(parsed.rows.times).tolist())
        tally.set_aside += [
            f"{calendar.day(day)} was set aside, and none of it stored: it {why}."
            + _hours_advice(parsed, findings, calendar, day)
            for day, why in sorted(findings.odd_days.items())
            if day in table_days
        ]
    # A group of files with shorter rows may include a file of five-minute bars.
    on_bars = len(rows) >= 12 and not (rows.times % BAR_SECONDS).any()
    step = BAR_SECONDS if on_bars else findings.step
    bars = to_bars(rows, calendar, findings.stamp, step, tally)
    refuse_mostly_bad(tally, len(table.cells.lines))
    layout, roles = table.layout, table.cells.time_columns()
    used = [role for role in layout.columns if role in roles or role not in ("date", "time")]
    interpretation = Interpretation(
        format=table.sheet.description,
        columns={role: layout.label(role) for role in sorted(used, key=layout.columns.__getitem__)},
        times=parsed.times.description,
        timezone=parsed.zone,
        stamp=findings.stamp,
        stamp_reason=findings.stamp_reason,
        row_seconds=step,
        decimal=table.decimal,
    )
    starts = replace(rows, times=rows.times - step * (findings.stamp == "end"))
    return Reading(
        bars,
        len(table.cells.lines),
        tally,
        interpretation,
        parsed.times.order,
        starts,
        parsed.actions,
    )


def _hours_advice(parsed: Parsed, findings: Findings, calendar: Calendar, day: int) -> str:
    """Return advice for a day that was left out of an import because it traded early or late.

    It is a sentence with the command that sets the calendar's hours for that day to those in the
    file. `day` is a calendar index. Returns "" for a day that was left out for another reason.
    """
    times = parsed.rows.times[calendar.nearest_day(parsed.rows.times) == day]
    starts = times - findings.step * (findings.stamp == "end")
    command = (
        hours_command(starts, calendar, day) if findings.odd_days[day].startswith("runs") else None
    )
    return (
        f" If those were the exchange's hours, run `{command}` and import again." if command else ""
    )
