"""Keeps functions of release 1.0's `app.bars.files` working for programs that still call them.

The checks here raise an error for badly timed days, where an import only skips those days.
"""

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
    """Read the bars in one file's tables, and raise an error if the file is refused."""
    (readings,) = read_files({"file": tables}, calendar, options).values()
    if isinstance(readings, Exception):
        raise readings
    return readings


def read_workbook(content: bytes) -> list[Sheet]:
    """Return the sheets of an Excel (.xlsx) file."""
    return read_xlsx(content)


def check_zone(rows: Rows, calendar: Calendar, step: int, zone: str, *, stated: bool) -> None:
    """Raise `ZoneMisfit` if some day's bars look shifted from the exchange's trading hours.

    `step` is a row's length in seconds, and `zone` names the time zone that the rows were read in.
    If the file or the user `stated` that zone, it takes stronger evidence to contradict it.
    """
    if odd_days := shifted_days(rows, calendar, step, zone, stated=stated):
        day, why = min(odd_days.items())
        raise ZoneMisfit(f"The bars do not fit {calendar.name}'s hours: {calendar.day(day)} {why}.")


def refuse_contradiction(rows: Rows, calendar: Calendar, step: int, stamp: Stamp) -> None:
    """Raise `InvalidInput` if the times of several days' bars contradict `stamp`.

    `stamp` says whether a bar's time marks its start or its end.
    """
    odd_days = contrary_days(rows, calendar, step, stamp)
    if len(odd_days) > 1:
        day, why = min(odd_days.items())
        raise InvalidInput(f"{calendar.day(day)} {why}. Split a file that mixes both stamps.")


def read_watchlist(content: bytes) -> list[ListedSymbol]:
    """Return the symbols that a watchlist file lists."""
    return read_list(content).entries
