"""Parses one table's cells into valid rows with times in UTC.

The rows' length, and whether their times are starts or ends, are decided later in evidence.py.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from app.bars.cleaning import valid_rows
from app.bars.rows import CLOSE, OPEN, VOLUME, Rows, Tally
from app.core.errors import InvalidInput
from app.imports.files.action_columns import read_actions
from app.imports.files.dialects import date_in_name
from app.imports.files.extraction import Table
from app.imports.files.headers import zone_in_name
from app.imports.files.interval import refuse_daily
from app.imports.files.options import DateOrder, ReadOptions
from app.imports.files.sheet import TEXT, Text
from app.imports.files.time_text import looks_like_clock, looks_like_date
from app.imports.files.times import Times, read_times
from app.markets.calendar import Calendar, Integers
from app.prices.actions import Action
from detector.checks import Floats

_BILLIONTHS_FROM = 1e8  # nothing listed costs this much


@dataclass(frozen=True, eq=False)
class Parsed:
    """A table's valid rows in UTC, before they are turned into five-minute bars."""

    table: Table
    times: Times
    rows: Rows
    witnesses: Rows  # `rows`, plus stand-ins at the times of rows rejected for their prices
    tally: Tally
    zone: str  # as the report gives it
    zone_stated: bool
    ends_on_last_second: bool  # 09:34:59 ends the 09:30 bar
    actions: Sequence[Action] = ()


def time_cells(table: Table) -> tuple[Text, Text | None]:
    """Return a table's time columns: (dates with times of day, None), or (dates, times of day).

    The second form is for a table that has the two apart. If it has only times of day, the date
    comes from the name of the sheet or its file, and InvalidInput is raised if neither has one.
    """
    first, *more = (table.cells.text[role] for role in table.cells.time_columns())
    sample = first[:50].to_pylist()
    if not more and any(map(looks_like_clock, sample)) and not any(map(looks_like_date, sample)):
        day = date_in_name(table.sheet)
        if day is None:
            raise InvalidInput("The times have no date. Put it in a column or in the file's name.")
        return pa.repeat(pa.scalar(str(day), TEXT), len(first)), first
    return first, more[0] if more else None


def table_times(table: Table, order: DateOrder | None, calendar: Calendar) -> Times:
    """Read a table's times. If `order` is None, the order of day and month is inferred."""
    return read_times(*time_cells(table), order, calendar)


def parse(table: Table, times: Times, calendar: Calendar, options: ReadOptions) -> Parsed:
    """Parse a table's numbers, convert its `times` to UTC, and reject the invalid rows.

    Raises InvalidInput if the rows are daily bars, are mostly unusable, or seem to have the open
    and the close swapped.
    """
    tally, cells, layout = Tally(), table.cells, table.layout
    roles = cells.time_columns()
    values, good = cells.values(table.decimal, tally)
    _convert_whole_prices(values, table, tally)
    stated = options.zone or zone_in_name(" ".join(map(layout.label, roles)))
    labelled = bool(times.labelled[times.valid].all())
    zone = (
        "labelled in the file" if labelled else str(stated or f"{calendar.zone} (the exchange's)")
    )
    if labelled and options.timezone:
        tally.notes.append("The times carry their own zone, so --timezone was not used.")
    seconds, readable = times.in_utc(stated or calendar.zone)
    cells.reject(tally, good & ~readable, roles, "the time cannot be read")
    if (good & readable).any():
        refuse_daily(Rows(times.seconds, values, cells.lines).take(good & readable))
    last_second = bool(readable.any() and (seconds[readable] % 300 == 299).all())
    seconds = seconds + last_second
    rows = valid_rows(Rows(seconds, values, cells.lines).take(good & readable), calendar, tally)
    refuse_mostly_bad(tally, len(cells.lines))
    if "open" not in layout.columns and (ignored := layout.ignored()):
        tally.notes.append(
            f"No column was taken for the open, and {', '.join(map(repr, ignored[:10]))} "
            "went unused. If the open is there, give --column open=NAME."
        )
    if not layout.names and not options.columns:
        _refuse_swapped_ends(rows)
    witnesses = _with_rejected_times(rows, seconds[readable]) if tally.rejected else rows
    zone_stated = labelled or stated is not None
    actions = read_actions(table, seconds, readable, calendar, tally)
    return Parsed(table, times, rows, witnesses, tally, zone, zone_stated, last_second, actions)


def refuse_mostly_bad(tally: Tally, count: int) -> None:
    """Raise InvalidInput if all `count` rows were rejected, or over half of 20 or more.

    So many bad rows mean that the file was misread, and the rest cannot be trusted either.
    """
    if tally.rejected == count or (count >= 20 and tally.rejected > count / 2):
        examples = "; ".join(f"line {line}: {why}" for line, why in sorted(tally.rejections)[:3])
        raise InvalidInput(
            f"{tally.rejected:,} of {count:,} rows are unusable ({examples}). "
            "If columns were mistaken, name them with --column ROLE=NAME."
        )


def _convert_whole_prices(values: Floats, table: Table, tally: Tally) -> None:
    """Convert prices that are whole numbers of a small unit into the currency, in place.

    Some formats count in billionths or ten-thousandths. A conversion is noted in `tally`.
    """
    sample = values[:: len(values) // 1000 + 1, :VOLUME]
    sample = sample[np.isfinite(sample)]
    if not len(sample) or (sample % 1).any():
        return
    unit = 10**9 if np.median(sample) >= _BILLIONTHS_FROM else table.sheet.whole_price_unit
    if unit:
        values[:, :VOLUME] /= unit
        tally.notes.append(f"The prices are whole numbers, and were divided by {unit:,}.")


def _with_rejected_times(rows: Rows, times: Integers) -> Rows:
    """Return the valid `rows`, plus a stand-in row for each of `times` that they lack.

    `times` includes the times of rows that were rejected for bad prices, which still show where a
    day begins or ends. A stand-in copies a neighbour's prices. Times an hour or more before the
    first valid row, or after the last, are left out.
    """
    times = np.unique(times[(times > rows.times[0] - 3600) & (times < rows.times[-1] + 3600)])
    nearest = rows.take(np.minimum(rows.times.searchsorted(times), len(rows) - 1))
    return Rows(times, nearest.values, nearest.lines)


def _refuse_swapped_ends(rows: Rows) -> None:
    """Raise InvalidInput if the columns taken for the open and the close seem to be swapped.

    A bar opens near the previous bar's close. Without a header, only that tells the two apart.
    """
    opens, closes = rows.values[:, OPEN], rows.values[:, CLOSE]
    if len(rows) >= 20:
        forward = np.median(np.abs(opens[1:] - closes[:-1]))
        if np.median(np.abs(closes[1:] - opens[:-1])) < forward / 2:
            raise InvalidInput(
                "The file has no header, and its prices are not in the order open, high, low, "
                "close. Name them with --column open=NUMBER --column close=NUMBER."
            )
