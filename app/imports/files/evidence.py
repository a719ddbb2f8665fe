"""Works out from a file's rows how to turn them into five-minute bars.

It infers how many seconds a row covers, whether a row's time marks its start or its end, and which
days to leave out of the import. Those "odd" days have longer bars than the others, run early or
late, or have times that mark the other end of their bars.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from app.bars.cleaning import Stamp
from app.bars.rows import Rows, join_rows
from app.core.errors import InvalidInput
from app.imports.files.interval import coarse_days, row_seconds
from app.imports.files.options import ReadOptions
from app.imports.files.parsing import Parsed
from app.imports.files.stamps import contrary_days, infer_stamp
from app.imports.files.zone_fit import shifted_days
from app.markets.calendar import Calendar


@dataclass(frozen=True)
class Findings:
    """The conclusions on how to turn the rows of a group of tables into five-minute bars.

    They are a row's length, whether its time marks its start or its end, which days to leave out,
    and any warnings for the user.
    """

    step: int  # a row's length in seconds
    stamp: Stamp
    stamp_reason: str
    odd_days: dict[int, str]  # why each day is left out, by its calendar index
    doubts: list[str]  # warnings about options that were obeyed although the rows disagree


def weigh(
    body: Sequence[Parsed], calendar: Calendar, options: ReadOptions, *, believe_zone: bool
) -> Findings:
    """Work out how to turn the rows of the tables in `body` into five-minute bars.

    The result has a row's length, whether its time marks its start or its end, and the days to
    leave out. The tables must have the same columns, as the daily files of one export do.

    Raises InvalidInput if the rows cannot be interpreted. If they only contradict the user's
    `--stamp`, or with `believe_zone` the user's `--timezone`, the result carries a warning instead.
    """
    first, doubts = body[0], []

    def unless_given(
        flag: str, flag_given: bool, check: Callable[[], dict[int, str]]
    ) -> dict[int, str]:
        """Return the result of `check`: the days to leave out of the import, each with a reason.

        If `check` raises InvalidInput and the user gave the option `flag`, the option is trusted: a
        warning is recorded and no day is returned. Otherwise the error is raised.
        """
        try:
            return check()
        except InvalidInput as refusal:
            if not flag_given:
                raise
            doubts.append(f"{flag} was believed, but check it. {str(refusal).partition('. ')[0]}.")
            return {}

    timing_rows = _joined([parsed.witnesses for parsed in body])
    rows = _joined([parsed.rows for parsed in body])
    step = row_seconds(timing_rows, calendar)
    odd = coarse_days(timing_rows, calendar)
    odd |= unless_given(
        "--timezone",
        believe_zone and bool(calendar.locate(rows.times).in_hours.any()),
        lambda: shifted_days(rows, calendar, step, first.zone, stated=first.zone_stated),
    )
    rows = without_days(rows, calendar, odd)
    timing_rows = without_days(timing_rows, calendar, odd)
    stamp, reason = options.stamp, "as given"
    if first.ends_on_last_second:
        stamp, reason = "end", "times are a bar's last second"
    if stamp is None:
        stamp, reason = infer_stamp(timing_rows, calendar, step, zone_stated=first.zone_stated)
        reason += f", over {len(body):,} files" if len(body) > 1 else ""
    chosen = stamp
    odd |= unless_given(
        "--stamp", options.stamp == chosen, lambda: contrary_days(rows, calendar, step, chosen)
    )
    return Findings(step, stamp, reason, odd, doubts)


def without_days(rows: Rows, calendar: Calendar, days: dict[int, str]) -> Rows:
    """Return the rows that do not belong to any of `days`, whose keys are calendar indexes."""
    return rows.take(~np.isin(calendar.nearest_day(rows.times), list(days))) if days else rows


def _joined(parts: list[Rows]) -> Rows:
    """Join several tables' rows in time order, keeping the first row for each time."""
    if len(parts) == 1:
        return parts[0]
    rows = join_rows(parts)
    return rows.take(np.unique(rows.times, return_index=True)[1])
