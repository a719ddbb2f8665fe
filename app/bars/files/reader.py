"""From a file's tables to clean bars, with a record of how they were read."""

from dataclasses import dataclass, replace

import numpy as np
from pydantic import BaseModel, Field

from app.bars.cleaning import Stamp, to_bars, valid_rows
from app.bars.files.extraction import Table
from app.bars.files.headers import zone_in_name
from app.bars.files.interval import refuse_daily, row_seconds
from app.bars.files.options import DateOrder, DecimalMark, ReadOptions, Role
from app.bars.files.stamps import infer_stamp, refuse_contradiction
from app.bars.files.times import AmbiguousDates, Times, read_times
from app.bars.files.zone_fit import ZoneMisfit, check_zone
from app.bars.rows import CLOSE, OPEN, Rows, Tally, join_rows
from app.core.errors import InvalidInput
from app.markets.calendar import Calendar, Integers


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
    date_order: DateOrder | None


def read_tables(tables: list[Table], calendar: Calendar, options: ReadOptions) -> list[Reading]:
    """A table whose dates fit in two orders takes the order that the file's others show."""
    readings, undecided = [], []
    for table in tables:
        try:
            readings.append(_read_table(table, calendar, options))
        except AmbiguousDates:
            undecided.append(table)
    shown = {reading.date_order for reading in readings} - {None}
    if len(shown) == 1:
        options = options.model_copy(update={"date_order": shown.pop()})
    return readings + [_read_table(table, calendar, options) for table in undecided]


def combine(readings: list[Reading], calendar: Calendar) -> Rows:
    """One symbol's bars from all the sheets or members of a file."""
    if len(readings) == 1:
        return readings[0].bars
    overlap = Tally()
    bars = valid_rows(join_rows([reading.bars for reading in readings]), calendar, overlap)
    if overlap.rejected:
        raise InvalidInput(
            "The file's sheets or members give different bars for the same times. "
            "If they are different symbols, import them one by one."
        )
    readings[0].tally.duplicates += overlap.duplicates
    return bars


def _read_table(table: Table, calendar: Calendar, options: ReadOptions) -> Reading:
    roles = table.cells.time_columns()
    clocks = table.cells.text[roles[1]] if len(roles) > 1 else None
    times = read_times(table.cells.text[roles[0]], clocks, options.date_order, calendar)
    try:
        return _read_at(times, roles, table, calendar, options)
    except ZoneMisfit:
        if not (options.timezone and times.description.startswith("epoch")):
            raise
    # pandas writes times that have no zone as if they were in UTC.
    local = replace(times, labelled=np.zeros_like(times.labelled))
    return _read_at(local, roles, table, calendar, options)


def _read_at(
    times: Times, roles: list[Role], table: Table, calendar: Calendar, options: ReadOptions
) -> Reading:
    tally, cells, layout = Tally(), table.cells, table.layout
    values, good = cells.values(table.decimal, tally)
    stated = options.zone or zone_in_name(" ".join(map(layout.label, roles)))
    labelled = bool(times.labelled[times.valid].all())
    zone_name = (
        "labelled in the file" if labelled else str(stated or f"{calendar.zone} (the exchange's)")
    )
    if labelled and options.timezone:
        tally.notes.append("The times carry their own zone, so --timezone was not used.")
    seconds, readable = times.in_utc(stated or calendar.zone)
    cells.reject(tally, good & ~readable, roles, "the time cannot be read")
    if (good & readable).any():
        refuse_daily(Rows(times.seconds, values, cells.lines).take(good & readable))
    stamp, reason = options.stamp, "as given"
    if readable.any() and (seconds[readable] % 300 == 299).all():  # 09:34:59 ends the 09:30 bar
        seconds, stamp, reason = seconds + 1, "end", "times are a bar's last second"
    rows = valid_rows(Rows(seconds, values, cells.lines).take(good & readable), calendar, tally)
    _refuse_mostly_bad(tally, len(cells.lines))
    witnesses = _with_rejected_times(rows, seconds[readable]) if tally.rejected else rows
    step, zone_stated = row_seconds(witnesses, calendar), labelled or stated is not None
    check_zone(rows, calendar, step, zone_name, stated=zone_stated)
    if stamp is None:
        stamp, reason = infer_stamp(witnesses, calendar, step, zone_stated=zone_stated)
    refuse_contradiction(rows, calendar, step, stamp)
    if not layout.names and not options.columns:
        _refuse_swapped_ends(rows)
    bars = to_bars(rows, calendar, stamp, step, tally)
    _refuse_mostly_bad(tally, len(cells.lines))
    used = [role for role in layout.columns if role in roles or role not in ("date", "time")]
    interpretation = Interpretation(
        format=table.sheet.description,
        columns={role: layout.label(role) for role in sorted(used, key=layout.columns.__getitem__)},
        times=times.description,
        timezone=zone_name,
        stamp=stamp,
        stamp_reason=reason,
        row_seconds=step,
        decimal=table.decimal,
    )
    return Reading(bars, len(cells.lines), tally, interpretation, times.order)


def _with_rejected_times(rows: Rows, times: Integers) -> Rows:
    """A row with a bad price still shows where the day begins. It borrows a neighbour's prices."""
    times = np.unique(times[(times > rows.times[0] - 3600) & (times < rows.times[-1] + 3600)])
    nearest = rows.take(np.minimum(rows.times.searchsorted(times), len(rows) - 1))
    return Rows(times, nearest.values, nearest.lines)


def _refuse_mostly_bad(tally: Tally, count: int) -> None:
    """So many bad rows mean that the file was misread, and the rest cannot be trusted either."""
    if tally.rejected == count or (count >= 20 and tally.rejected > count / 2):
        examples = "; ".join(f"line {line}: {why}" for line, why in sorted(tally.rejections)[:3])
        raise InvalidInput(
            f"{tally.rejected:,} of {count:,} rows are unusable ({examples}). "
            "If columns were mistaken, name them with --column ROLE=NAME."
        )


def _refuse_swapped_ends(rows: Rows) -> None:
    """A bar opens where the last one closed. Without names, only that tells open from close."""
    opens, closes = rows.values[:, OPEN], rows.values[:, CLOSE]
    if len(rows) >= 20:
        forward = np.median(np.abs(opens[1:] - closes[:-1]))
        if np.median(np.abs(closes[1:] - opens[:-1])) < forward / 2:
            raise InvalidInput(
                "The file has no header, and its prices are not in the order open, high, low, "
                "close. Name them with --column open=NUMBER --column close=NUMBER."
            )
