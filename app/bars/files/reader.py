"""From a file's bytes to clean bars per symbol, with a record of how it was read."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import BaseModel, Field

from app.bars.cleaning import Stamp, to_bars, valid_rows
from app.bars.files.cells import Cells, data_cells
from app.bars.files.containers import read_sheets
from app.bars.files.headers import names_utc
from app.bars.files.interval import refuse_daily, row_seconds
from app.bars.files.layout import Layout, NotBars, find_layouts
from app.bars.files.options import DecimalMark, ReadOptions
from app.bars.files.sheet import Sheet
from app.bars.files.stamps import infer_stamp
from app.bars.files.times import read_times
from app.bars.files.zone_fit import check_zone
from app.bars.rows import CLOSE, OPEN, Rows, Tally
from app.core.errors import InvalidInput
from app.markets.calendar import Calendar
from app.markets.symbols import bare_symbol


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
class Table:
    """One symbol's rows in one sheet, not yet interpreted."""

    symbol: str | None
    sheet: Sheet
    layout: Layout
    cells: Cells
    decimal: DecimalMark


@dataclass(frozen=True, eq=False)
class Reading:
    bars: Rows
    rows_read: int
    tally: Tally
    interpretation: Interpretation


def find_tables(content: bytes, options: ReadOptions, note: Callable[[str], None]) -> list[Table]:
    tables: list[Table] = []
    passed_over = []
    for sheet in read_sheets(content):
        try:
            found = [t for one in find_layouts(sheet, options) for t in _split(sheet, one, options)]
            if not found:
                raise NotBars("No bars found: the file has a header but no rows.")
            tables += found
        except NotBars as error:
            passed_over.append((sheet.description, error))
    if not tables:
        raise passed_over[0][1] if passed_over else NotBars("No bars found in the file.")
    for description, why in passed_over:
        note(f"Passed over {description}. {why}")
    return tables


def _split(sheet: Sheet, layout: Layout, options: ReadOptions) -> Iterator[Table]:
    cells = data_cells(sheet, layout)
    if not len(cells.lines):
        return
    mark = cells.decimal_mark(sheet.separator, options)
    if "symbol" not in cells.text:
        stated = None if "symbol" in options.columns else layout.symbol or sheet.symbol
        yield Table(stated and bare_symbol(stated), sheet, layout, cells, mark)
        return
    encoded = cells.text["symbol"].dictionary_encode()
    names = [bare_symbol(name) for name in encoded.dictionary.to_pylist()]
    symbols, merged = np.unique(names, return_inverse=True)
    owner = merged[encoded.indices.to_numpy()]
    if "" in names and len(symbols) > 2:
        raise InvalidInput(
            f"Line {cells.lines[owner == 0][0]} has no symbol, in a file of several."
        )
    if "" in names:  # the one symbol is written on some rows only
        yield Table(str(symbols[-1]) or None, sheet, layout, cells, mark)
        return
    groups = np.split(np.argsort(owner, kind="stable"), np.bincount(owner).cumsum()[:-1])
    for symbol, positions in zip(symbols.tolist(), groups, strict=True):
        yield Table(symbol, sheet, layout, cells.take(positions), mark)


def read_table(table: Table, calendar: Calendar, options: ReadOptions) -> Reading:
    tally, cells, layout = Tally(), table.cells, table.layout
    values, good = cells.values(table.decimal, tally)
    roles = cells.time_columns()
    clocks = cells.text[roles[1]] if len(roles) > 1 else None
    times = read_times(cells.text[roles[0]], clocks, options.date_order, calendar)
    in_utc = any(names_utc(layout.label(role)) for role in roles)
    stated = options.zone or (ZoneInfo("UTC") if in_utc else None)
    zone = stated or calendar.zone
    labelled = bool(times.labelled[times.valid].all())
    zone_name = (
        "labelled in the file" if labelled else zone.key + ("" if stated else " (the exchange's)")
    )
    if labelled and options.timezone:
        tally.notes.append("The times carry their own zone, so --timezone was not used.")
    seconds, readable = times.in_utc(zone)
    cells.reject(tally, good & ~readable, roles, "the time cannot be read")
    if (good & readable).any():
        refuse_daily(Rows(times.seconds, values, cells.lines).take(good & readable))
    stamp, reason = options.stamp, "as given"
    if readable.any() and (seconds[readable] % 300 == 299).all():  # 09:34:59 ends the 09:30 bar
        seconds, stamp, reason = seconds + 1, "end", "times are a bar's last second"
    rows = valid_rows(Rows(seconds, values, cells.lines).take(good & readable), calendar, tally)
    _refuse_mostly_bad(tally, len(cells.lines))
    step = row_seconds(rows, calendar)
    check_zone(rows, calendar, step, zone_name, stated=labelled or stated is not None)
    if stamp is None:
        stamp, reason = infer_stamp(rows, calendar, step)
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
    return Reading(bars, len(cells.lines), tally, interpretation)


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
