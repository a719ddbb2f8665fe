"""What a body of rows says about their length, their stamps and their odd days."""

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
    step: int  # seconds
    stamp: Stamp
    stamp_reason: str
    odd_days: dict[int, str]  # what is odd, by trading day
    doubts: list[str]  # about what the user said, which stands all the same


def weigh(
    body: Sequence[Parsed], calendar: Calendar, options: ReadOptions, *, believe_zone: bool
) -> Findings:
    """`body` holds tables of one kind, such as the day files of one export."""
    first, doubts = body[0], []

    def unless_given(flag: str, given: bool, check: Callable[[], dict[int, str]]) -> dict[int, str]:
        try:
            return check()
        except InvalidInput as doubt:
            if not given:
                raise
            doubts.append(f"{flag} was believed, but check it. {str(doubt).partition('. ')[0]}.")
            return {}

    witnesses = _joined([one.witnesses for one in body])
    rows = _joined([one.rows for one in body])
    step = row_seconds(witnesses, calendar)
    odd = coarse_days(witnesses, calendar)
    odd |= unless_given(
        "--timezone",
        believe_zone and bool(calendar.locate(rows.times).in_hours.any()),
        lambda: shifted_days(rows, calendar, step, first.zone, stated=first.zone_stated),
    )
    rows, witnesses = (without_days(some, calendar, odd) for some in (rows, witnesses))
    stamp, reason = options.stamp, "as given"
    if first.ends_on_last_second:
        stamp, reason = "end", "times are a bar's last second"
    if stamp is None:
        stamp, reason = infer_stamp(witnesses, calendar, step, zone_stated=first.zone_stated)
        reason += f", over {len(body):,} files" if len(body) > 1 else ""
    chosen = stamp
    odd |= unless_given(
        "--stamp", options.stamp == chosen, lambda: contrary_days(rows, calendar, step, chosen)
    )
    return Findings(step, stamp, reason, odd, doubts)


def without_days(rows: Rows, calendar: Calendar, days: dict[int, str]) -> Rows:
    return rows.take(~np.isin(calendar.nearest_day(rows.times), list(days))) if days else rows


def _joined(parts: list[Rows]) -> Rows:
    if len(parts) == 1:
        return parts[0]
    rows = join_rows(parts)
    return rows.take(np.unique(rows.times, return_index=True)[1])
