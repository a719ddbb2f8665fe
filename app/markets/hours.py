"""Parses an operator's corrections to an exchange's hours, and applies them to a calendar."""

import datetime as dt
import re
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from app.core.errors import InvalidInput
from app.markets.calendar import Calendar, Hours, clock_time

NO_BREAK = (0, 0)


class HoursChange(NamedTuple):
    """An operator's correction to a calendar: new regular hours, an extra day or an early close.

    Times are minutes after local midnight, and a time that is None is left as it was.
    """

    kind: Literal["hours", "session", "early-close"]
    first_day: dt.date
    last_day: dt.date | None  # None: from then on
    opens: int | None = None
    break_starts: int | None = None
    break_ends: int | None = None
    closes: int | None = None
    id: int | None = None

    def applied_to(self, hours: Hours, *, special: bool) -> Hours:
        """Return a day's `hours` with this change applied.

        `special` means that the day has irregular hours. Such a day keeps its close if that is
        before the new close, and its open if that is over an hour after the new open.
        """
        opening, lunch, resume, close = hours
        new_open, new_close = self.opens, self.closes
        if new_open is not None:
            opening = max(opening, new_open) if special and opening > new_open + 60 else new_open
        if lunch == close:
            lunch, resume = NO_BREAK
        if new_close is not None:
            close = min(close, new_close) if special else new_close
        if self.break_starts is not None and self.break_ends is not None:
            lunch, resume = self.break_starts, self.break_ends
        opening = resume if lunch <= opening < resume else opening
        close = lunch if lunch < close <= resume else close
        has_break = opening < lunch < resume < close
        return (opening, lunch, resume, close) if has_break else (opening, close, close, close)


def parse_clock(text: str | None) -> int | None:
    """Return a time such as "09:30" as minutes after midnight, or None if `text` is None."""
    if text is None:
        return None
    match = re.fullmatch(r"([01]?\d|2[0-4]):([0-5][05])", text.strip())
    if match is None or (minutes := 60 * int(match[1]) + int(match[2])) > 24 * 60:
        raise InvalidInput(f"{text[:20]!r} is not a time on a 5-minute mark. Write it as 09:30.")
    return minutes


def parse_break(text: str | None) -> tuple[int | None, int | None]:
    """Return the start and end of a break such as "12:30-14:30", in minutes after midnight.

    "none" gives NO_BREAK, which removes the break. None gives (None, None), which changes nothing.
    """
    if text is None or text == "none":
        return (None, None) if text is None else NO_BREAK
    start, end = (parse_clock(part) or 0 for part in text.partition("-")[::2])
    if start >= end:
        raise InvalidInput(f"The break {text} ends before it starts. Write it as 12:30-14:30.")
    return start, end


def with_changes(calendar: Calendar, changes: tuple[HoursChange, ...]) -> Calendar:
    """Return a copy of the calendar with the operator's changes of hours applied in order."""
    days = {
        calendar.day(index): (calendar.hours(index), bool(calendar.special[index]))
        for index in range(len(calendar.days))
    }
    for change in changes:
        if change.kind == "hours":
            for day, (hours, special) in days.items():
                if change.first_day <= day <= (change.last_day or dt.date.max):
                    changed = change.applied_to(hours, special=special)
                    if not special or changed[0] < changed[-1]:
                        days[day] = changed, special
        elif change.kind == "session" or change.first_day in days:
            regular = [day for day, (_, special) in days.items() if not special]
            usual, _ = days[min(regular, key=lambda day: abs(day - change.first_day))]
            current, _ = days.get(change.first_day, (usual, False))
            hours = change.applied_to(current, special=False)
            days[change.first_day] = hours, hours != usual
    return _from_local_hours(calendar, dict(sorted(days.items())))


def _from_local_hours(calendar: Calendar, days: dict[dt.date, tuple[Hours, bool]]) -> Calendar:
    """Return a copy of the calendar with its trading days replaced by `days`.

    Each date maps to its local hours, and whether it has an early close or a late open. Hours that
    are impossible raise InvalidInput.
    """
    dates = np.array(list(days), dtype="datetime64[D]")
    minutes = np.array([hours for hours, _ in days.values()])
    for day, (hours, _) in days.items():
        if hours[0] >= hours[-1]:
            opening, close = clock_time(hours[0]), clock_time(hours[-1])
            raise InvalidInput(f"{day} would open at {opening} and close at {close}.")
    import pandas as pd  # slow to load, and few calendars have changes

    local = pd.DatetimeIndex(dates + minutes[:, 0].astype("timedelta64[m]"))
    first_of_two = np.ones(len(local), dtype=bool)
    moments = local.tz_localize(calendar.zone, ambiguous=first_of_two, nonexistent="shift_forward")
    opens = moments.tz_convert(None).to_numpy().astype("datetime64[s]").astype(np.int64)
    edges = opens[:, None] + 60 * (minutes - minutes[:, :1])
    if (overlap := edges[:-1, -1] > edges[1:, 0]).any():
        raise InvalidInput(f"{dates[overlap.argmax()]} would close after the next day opens.")
    opens, break_starts, break_ends, closes = np.ascontiguousarray(edges.T)
    return replace(
        calendar,
        days=dates,
        opens=opens,
        break_starts=break_starts,
        break_ends=break_ends,
        closes=closes,
        open_minutes=minutes[:, 0],
        special=np.array([special for _, special in days.values()]),
    )
