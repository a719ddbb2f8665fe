"""Functions of 1.0's `app.bars.files`. The checks refuse a day that today's reader sets aside."""

from app.bars.cleaning import Stamp
from app.bars.rows import Rows
from app.core.errors import InvalidInput
from app.imports.files.extraction import Table
from app.imports.files.headers import NOT_LATIN
from app.imports.files.options import ReadOptions
from app.imports.files.reader import Reading, read_files
from app.imports.files.sheet import Sheet
from app.imports.files.stamps import contrary_days
from app.imports.files.workbooks import read_xlsx
from app.imports.files.zone_fit import ZoneMisfit, shifted_days
from app.markets.calendar import Calendar
from app.watchlists.reading import ListedSymbol, read_list

CHINESE_NAMES = sorted(name for name in NOT_LATIN if name[0] >= "\u4e00")


def read_tables(tables: list[Table], calendar: Calendar, options: ReadOptions) -> list[Reading]:
    (readings,) = read_files({"file": tables}, calendar, options).values()
    if isinstance(readings, Exception):
        raise readings
    return readings


def read_workbook(content: bytes) -> list[Sheet]:
    return read_xlsx(content)


def check_zone(rows: Rows, calendar: Calendar, step: int, zone: str, *, stated: bool) -> None:
    if odd_days := shifted_days(rows, calendar, step, zone, stated=stated):
        day, why = min(odd_days.items())
        raise ZoneMisfit(f"The bars do not fit {calendar.name}'s hours: {calendar.day(day)} {why}.")


def refuse_contradiction(rows: Rows, calendar: Calendar, step: int, stamp: Stamp) -> None:
    odd_days = contrary_days(rows, calendar, step, stamp)
    if len(odd_days) > 1:
        day, why = min(odd_days.items())
        raise InvalidInput(f"{calendar.day(day)} {why}. Split a file that mixes both stamps.")


def read_watchlist(content: bytes) -> list[ListedSymbol]:
    return read_list(content).entries
