"""From tables to clean bars, with a record of how they were read."""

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
_DAYS_TO_STAND_ALONE = 10


class Interpretation(BaseModel):
    """What a table was taken to be."""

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
    bars: Rows
    rows_read: int
    tally: Tally
    interpretation: Interpretation
    date_order: DateOrder | None  # where it had to be chosen
    # Before they were cut to the calendar's hours, stamped with their start.
    rows: Rows = field(default_factory=lambda: join_rows([]))
    actions: Sequence[Action] = ()


def read_files(
    files: Mapping[File, list[Table]], calendar: Calendar, options: ReadOptions
) -> dict[File, list[Reading] | Exception]:
    """Each file's readings, or why it is refused. Tables of a kind are one body of evidence."""
    try:
        outcomes = _read_together(
            [table for own in files.values() for table in own], calendar, options
        )
    except Exception as error:  # a fault of ours, which must cost only the file that met it
        if len(files) == 1:
            return dict.fromkeys(files, error)
        return {
            file: read_files({file: own}, calendar, options)[file] for file, own in files.items()
        }
    results: dict[File, list[Reading] | Exception] = {}
    for file, tables in files.items():
        own = [outcomes[table] for table in tables]
        refusal = next((one for one in own if isinstance(one, InvalidInput)), None)
        results[file] = refusal or [one for one in own if isinstance(one, Reading)]
    return results


def _read_together(
    tables: Sequence[Table], calendar: Calendar, options: ReadOptions
) -> dict[Table, Reading | InvalidInput]:
    outcomes: dict[Table, Reading | InvalidInput] = {}
    kinds: dict[object, list[Parsed]] = {}
    for table, times in zip(tables, _times_together(tables, calendar, options), strict=True):
        try:
            if isinstance(times, InvalidInput):
                raise times
            check_twins(table, times, calendar, options)
            parsed = parse(table, times, calendar, options)
            kinds.setdefault(_kind(parsed), []).append(parsed)
        except InvalidInput as refusal:
            outcomes[table] = refusal
    for body in kinds.values():
        outcomes |= _read_body(body, calendar, options)
    return outcomes


def combine(readings: list[Reading], calendar: Calendar) -> list[Rows]:
    """One symbol's bars from all the sheets or members of a file, in batches to store in turn.

    Where a member ends inside a bar, that piece is a batch of its own, for the store to join.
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
    """Dates take the one order in which those of all the tables fit, if there is one."""

    def attempt(table: Table, order: DateOrder | None) -> Times | InvalidInput:
        try:
            return table_times(table, order, calendar)
        except InvalidInput as refusal:
            return refusal

    found = {table: attempt(table, options.date_order) for table in tables}
    in_question = [
        table
        for table, times in found.items()
        if (times.order if isinstance(times, Times) else isinstance(times, AmbiguousDates))
    ]
    if len(in_question) > 1 and options.date_order is None:
        dates = pa.concat_arrays([time_cells(table)[0] for table in in_question])
        with suppress(AmbiguousDates):
            order = read_times(dates, None, None, calendar).order
            found |= {table: attempt(table, order) for table in in_question}
    return list(found.values())


def _kind(parsed: Parsed) -> object:
    layout = parsed.table.layout
    columns = tuple(layout.names), tuple(sorted(layout.columns.items()))
    is_epoch = parsed.times.description.startswith("epoch")
    return columns, parsed.table.sheet.separator, parsed.zone, is_epoch, parsed.ends_on_last_second


def _read_body(
    body: list[Parsed], calendar: Calendar, options: ReadOptions
) -> dict[Table, Reading | InvalidInput]:
    @cache
    def weighed(only: Parsed | None) -> tuple[dict[Table, Parsed], Findings] | InvalidInput:
        try:
            return _weigh_zones([only] if only else body, calendar, options)
        except InvalidInput as refusal:
            return refusal

    outcomes: dict[Table, Reading | InvalidInput] = {}
    for parsed in body:
        days = calendar.nearest_day(parsed.rows.times)
        if len(body) == 1 or len(np.unique(days)) >= _DAYS_TO_STAND_ALONE:
            result = weighed(parsed)
            if isinstance(result, UnknownStamp) and len(body) > 1:
                result = weighed(None)
        else:
            result = weighed(None)
            if isinstance(result, InvalidInput) and _has_a_full_day(parsed.rows, calendar):
                result = weighed(parsed)  # the files may come from more than one export
        try:
            if isinstance(result, InvalidInput):
                raise result
            as_parsed, findings = result
            outcomes[parsed.table] = _reading(as_parsed[parsed.table], findings, calendar)
        except InvalidInput as refusal:
            outcomes[parsed.table] = refusal
    return outcomes


def _weigh_zones(
    body: list[Parsed], calendar: Calendar, options: ReadOptions
) -> tuple[dict[Table, Parsed], Findings]:
    """Epochs are in UTC, unless they fit only in the zone that the user gave.

    pandas writes times that have no zone as if they were in UTC.
    """

    def attempt(parts: list[Parsed], believe: bool) -> tuple[dict[Table, Parsed], Findings]:
        findings = weigh(parts, calendar, options, believe_zone=believe)
        return {one.table: one for one in parts}, findings

    def as_local(one: Parsed) -> Parsed:
        times = replace(one.times, labelled=np.zeros_like(one.times.labelled))
        return parse(one.table, times, calendar, options)

    if options.timezone and body[0].times.description.startswith("epoch"):
        with suppress(ZoneMisfit):
            return attempt(body, believe=False)
        with suppress(ZoneMisfit):
            return attempt([as_local(one) for one in body], believe=False)
    return attempt(body, believe=bool(options.timezone))


def _has_a_full_day(rows: Rows, calendar: Calendar) -> bool:
    days, slots = calendar.locate(np.unique(rows.times // BAR_SECONDS) * BAR_SECONDS)
    counts = np.bincount(days[slots >= 0])
    return bool((counts >= 0.9 * calendar.bar_counts[: len(counts)]).any())


def _reading(parsed: Parsed, findings: Findings, calendar: Calendar) -> Reading:
    table, tally = parsed.table, parsed.tally
    tally.notes += findings.doubts
    rows = without_days(parsed.rows, calendar, findings.odd_days)
    if len(rows) < len(parsed.rows):
        own = set(calendar.nearest_day(parsed.rows.times).tolist())
        tally.set_aside += [
            f"{calendar.day(day)} was set aside, and none of it stored: it {why}."
            + _if_its_hours(parsed, findings, calendar, day)
            for day, why in sorted(findings.odd_days.items())
            if day in own
        ]
    # Five-minute files may stand among finer ones.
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


def _if_its_hours(parsed: Parsed, findings: Findings, calendar: Calendar, day: int) -> str:
    times = parsed.rows.times[calendar.nearest_day(parsed.rows.times) == day]
    starts = times - findings.step * (findings.stamp == "end")
    command = (
        hours_command(starts, calendar, day) if findings.odd_days[day].startswith("runs") else None
    )
    return (
        f" If those were the exchange's hours, run `{command}` and import again." if command else ""
    )
