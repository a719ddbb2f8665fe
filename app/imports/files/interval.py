"""Works out how much time each of a file's rows covers, and refuses bars that are too long."""

import numpy as np

from app.bars.rows import Rows
from app.core.errors import InvalidInput
from app.markets.calendar import BAR_SECONDS, Calendar

ODD_SHARE = 0.2  # if more of a file's days than this are odd, the whole file is refused
_STEPS = (300, 60, 30, 20, 15, 10, 5, 1)
_STRAYS_A_DAY = 2  # rows off the grid that are a vendor's artefacts, and not finer bars
_FEWEST_COARSE = 6  # rows in a day
_REMEDY = "Export 5-minute bars or finer."


def refuse_daily(rows: Rows) -> None:
    """Raise InvalidInput if the rows are daily bars.

    They are daily if they lie about a day or more apart, or are all stamped at midnight.
    """
    times = np.sort(rows.times)  # np.unique hashes, which takes many times as long
    gaps = np.diff(times)
    gaps = gaps[gaps > 0]
    apart = len(gaps) and gaps.min() >= 20 * 3600 and (len(gaps) > 1 or gaps[0] % 86_400 == 0)
    if apart or (times % 86_400 == 0).all():
        raise InvalidInput(f"These are daily bars, with one row a day. {_REMEDY}")


def row_seconds(rows: Rows, calendar: Calendar) -> int:
    """Return how many seconds each row covers.

    Raises InvalidInput if rows of that length cannot be combined into five-minute bars.
    """
    day = calendar.nearest_day(rows.times)
    same_day = np.diff(day) == 0
    gaps = np.diff(rows.times)[same_day]
    if len(gaps) >= 3:
        lengths, counts = np.unique(gaps, return_counts=True)
        usual = int(lengths[counts.argmax()])
        regular = (gaps % usual == 0).mean() >= 0.75 and (gaps < usual).mean() <= 0.2
        if BAR_SECONDS % usual and regular and (counts.max() >= 3 or usual >= 3600):
            length = f"{usual / 60:g}-minute" if usual >= 60 else f"{usual}-second"
            raise InvalidInput(f"These are {length} bars. {_REMEDY}")
    for step in _STEPS:
        stray = rows.times % step != 0
        allowed = np.maximum(_STRAYS_A_DAY, 0.02 * np.bincount(day))
        if (np.bincount(day, stray) <= allowed).all() and stray.mean() <= 0.34:
            break
    if step < BAR_SECONDS and len(gaps) and gaps.min() >= BAR_SECONDS and not (gaps % 300).any():
        raise InvalidInput("The bars are five minutes apart, but not on the 5-minute marks.")
    if step < BAR_SECONDS and len(rows) < 3:
        return BAR_SECONDS  # too few to be finer bars: they are off the grid
    return step


def coarse_days(rows: Rows, calendar: Calendar) -> dict[int, str]:
    """Find the days that have bars longer than five minutes, in a file of shorter bars.

    The result maps a day's calendar index to a phrase such as "has 30-minute bars". A day counts
    only if its rows are evenly spaced, so one that merely had few trades does not. Raises
    InvalidInput if over a fifth of the days have such bars.
    """
    day, coarse = calendar.nearest_day(rows.times), {}
    counts = np.bincount(day)
    sparse = (counts >= _FEWEST_COARSE) & (counts <= calendar.bar_counts[: len(counts)] / 2 + 2)
    for index in np.flatnonzero(sparse).tolist():
        first, after = day.searchsorted([index, index + 1])
        gaps = np.diff(rows.times[first:after])
        usual = int(np.median(gaps))
        covers = usual * counts[index] >= 0.9 * calendar.bar_counts[index] * BAR_SECONDS
        if usual > BAR_SECONDS and covers and (gaps != usual).sum() <= 1:
            coarse[index] = f"has {usual / 60:g}-minute bars"
    if len(coarse) > ODD_SHARE * np.count_nonzero(counts):
        raise InvalidInput(f"{calendar.day(min(coarse))} {coarse[min(coarse)]}. {_REMEDY}")
    return coarse
