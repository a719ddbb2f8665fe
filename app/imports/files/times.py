"""Reads a column of times, in whatever form the sheet writes them."""

import datetime as dt
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from app.core.errors import InvalidInput
from app.imports.files.options import DateOrder
from app.imports.files.sheet import Text, as_mask
from app.imports.files.time_text import DATE, read_clock, read_date
from app.markets.calendar import Calendar, Integers
from detector.checks import Mask

_DAY = 86_400
_EPOCH = dt.date(1970, 1, 1)
_SPREADSHEET_EPOCH = -25_569 * _DAY  # 1899-12-30
_LATEST = 7_000_000_000  # within what pandas can hold
_SPLIT = rf"(?i)^'?(?P<date>{DATE})[\sT,_:.\x{{a0}}-]*(?:at |星期. ?|周. ?|\(.\) ?)?(?P<clock>.*)$"
_COMPACT = r"^(19|20)\d{6}(\d{4}|\d{6}|\d{9})?(\.0+)?$"


class AmbiguousDates(InvalidInput):
    """The error for dates that do not show whether the day or the month comes first."""


@dataclass(frozen=True, eq=False)
class Times:
    """A column of times in seconds since 1970, with two masks over it.

    `valid` marks the times that could be read. `labelled` marks those that came with a time zone
    and are in UTC. The others are still in local time.
    """

    seconds: Integers  # since 1970: in UTC where `labelled`, and on the writer's clock elsewhere
    valid: Mask
    labelled: Mask
    description: str
    order: DateOrder | None = None  # None if the dates read the same in every order

    def in_utc(self, zone: dt.tzinfo) -> tuple[Integers, Mask]:
        """Return the times as UTC epoch seconds, and a mask of the valid ones.

        Times without a zone of their own are read in `zone`. A local time that a clock change skips
        or repeats is invalid.
        """
        local = self.valid & ~self.labelled
        seconds, valid = self.seconds.copy(), self.valid.copy()
        seconds[local], valid[local] = _localize(seconds[local], zone)
        return seconds, valid


def read_times(
    cells: Text, clocks: Text | None, order: DateOrder | None, calendar: Calendar
) -> Times:
    """Read a column of times written as ISO 8601, epoch numbers, spreadsheet dates or other text.

    `cells` hold whole times, or only dates if the times of day are in `clocks`. If `order` is None,
    the order of day and month is inferred.
    """
    times = None if clocks is not None else _iso(cells)
    times = times or _numeric(cells, clocks) or _written(cells, clocks, order, calendar)
    valid = times.valid & (times.seconds > 0) & (times.seconds < _LATEST)
    return replace(times, valid=valid)


def _iso(cells: Text) -> Times | None:
    """Read the cells as ISO 8601 times, or return None unless all of them are written that way."""
    for zone in ("UTC", None):
        try:
            cells[:1].cast(pa.timestamp("ns", zone))  # failing on all of them is slow
            nanoseconds = cells.cast(pa.timestamp("ns", zone)).cast(pa.int64()).to_numpy()
        except pa.ArrowInvalid:
            continue
        everywhere = np.ones(len(cells), dtype=bool)
        return Times(nanoseconds // 10**9, everywhere, everywhere & bool(zone), "ISO 8601")
    return None


def _numeric(cells: Text, clocks: Text | None) -> Times | None:
    """Read the cells as epoch times or spreadsheet dates. Return None unless most are numbers."""
    is_number = pc.and_not(
        pc.match_substring_regex(cells, r"^\d{1,19}([.,]\d+)?([eE]\+?\d{1,2})?$"),
        pc.match_substring_regex(cells, _COMPACT),
    )
    valid = as_mask(is_number)
    if valid.mean() <= 0.5:
        return None
    plain = pc.replace_substring(pc.if_else(is_number, cells, "0"), ",", ".")
    numbers = plain.cast(pa.float64()).to_numpy()
    typical = float(np.median(numbers[valid]))
    if typical < 1e5:
        seconds = np.round(np.minimum(numbers, 1e6) * _DAY).astype(np.int64) + _SPREADSHEET_EPOCH
        if clocks is None:
            return Times(seconds, valid, np.zeros_like(valid), "spreadsheet dates")
        return _with_clocks(seconds // _DAY, valid, clocks, "spreadsheet dates")
    power = int(np.digitize(typical, [1e11, 1e14, 1e17]))
    # The half millisecond absorbs the rounding of nanoseconds held in a float.
    seconds = np.minimum(numbers / 1000**power + 5e-4, _LATEST).astype(np.int64)
    unit = ("seconds", "milliseconds", "microseconds", "nanoseconds")[power]
    return Times(seconds, valid, np.ones_like(valid), f"epoch {unit}")


def _written(
    cells: Text, clocks: Text | None, order: DateOrder | None, calendar: Calendar
) -> Times:
    """Read dates written as text, with their times of day in the same cells or in `clocks`."""
    parts = pc.extract_regex(cells, _SPLIT)
    dates = pc.fill_null(pc.struct_field(parts, "date"), "").dictionary_encode()
    readings = [read_date(text) for text in dates.dictionary.to_pylist()]
    positions = dates.indices.to_numpy()
    ordered = any(len(set(reading.values())) > 1 or 0 < len(reading) < 3 for reading in readings)
    order = order or _date_order(readings, dates.dictionary.to_pylist(), calendar)
    days = np.array(
        [(reading[order] - _EPOCH).days if order in reading else -1 for reading in readings]
    )[positions]
    if clocks is None:
        clocks = pc.fill_null(pc.struct_field(parts, "clock"), "")
        # A date alone is a daily row only if all are: among timed rows it has lost its time.
        timed = as_mask(pc.not_equal(clocks, ""))
        days = np.where(timed | ~timed.any(), days, -1)
    else:
        days = np.where(as_mask(pc.equal(clocks, "")), -1, days)
    times = _with_clocks(days, days >= 0, clocks, "dates")
    return replace(times, description=f"dates in {order} order", order=order) if ordered else times


def _with_clocks(days: Integers, valid: Mask, clocks: Text, description: str) -> Times:
    """Combine dates, given as days since 1970, with the written times of day in `clocks`."""
    encoded = clocks.dictionary_encode()
    texts = encoded.dictionary.to_pylist()
    lengths = [len(text) for text in texts if text.isdigit()]
    with_seconds = bool(np.median(lengths) > 4) if lengths else None
    clock_times = [read_clock(text, with_seconds=with_seconds) for text in texts]
    positions = encoded.indices.to_numpy()
    on_clock = np.array(
        [clock.seconds - (clock.offset or 0) if clock else 0 for clock in clock_times]
    )[positions]
    seconds = days * _DAY + on_clock
    valid = valid & np.array([clock is not None for clock in clock_times])[positions]
    valid &= (seconds > 0) & (seconds < _LATEST)
    labelled = np.array(
        [bool(clock and (clock.offset is not None or clock.zone)) for clock in clock_times]
    )[positions]
    for zone in {clock.zone for clock in clock_times if clock and clock.zone}:
        in_zone = (
            valid
            & np.array([bool(clock and clock.zone == zone) for clock in clock_times])[positions]
        )
        seconds[in_zone], valid[in_zone] = _localize(seconds[in_zone], ZoneInfo(zone))
    return Times(seconds, valid, labelled, description)


def _date_order(
    readings: list[dict[DateOrder, dt.date]], texts: list[str], calendar: Calendar
) -> DateOrder:
    """Return the order of day, month and year under which all the dates are valid.

    If several orders are valid, those that give only trading days are preferred. `readings` has
    each of `texts` as a date under each order. Raises AmbiguousDates if no order fits, or if the
    fitting orders give different dates.
    """
    first, last = calendar.day(0), calendar.day(-1)
    possible = [
        {order: day for order, day in reading.items() if first <= day <= last}
        for reading in readings
    ]
    dates = [(reading, text) for reading, text in zip(possible, texts, strict=True) if reading]
    orders: list[DateOrder] = ["ymd", "dmy", "mdy"]
    valid = [k for k in orders if all(k in reading for reading, _ in dates)]
    trading = [k for k in valid if all(calendar.index_of(r[k]) is not None for r, _ in dates)]
    fitting = trading or valid
    disputed = [text for reading, text in dates if len({reading[k] for k in fitting}) > 1]
    if fitting and not disputed:
        return fitting[0]
    problem = (
        f"Dates such as {disputed[0]} fit with the day first and with the month first"
        if fitting
        else "Some dates have the day first and others the month"
    )
    raise AmbiguousDates(f"{problem}. Say which with --date-order dmy, mdy or ymd.")


def _localize(seconds: Integers, zone: dt.tzinfo) -> tuple[Integers, Mask]:
    """Convert local times in `zone`, in seconds since 1970, to UTC, and mark the valid ones.

    A time that a daylight saving change skips or repeats is not valid.
    """
    local = pd.DatetimeIndex(seconds.astype("datetime64[s]"))
    moments = local.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").tz_convert(None)
    return moments.to_numpy().astype("datetime64[s]").astype(np.int64), np.asarray(moments.notna())
