"""Decides which days to request from a provider, and when to fetch again.

The functions are pure, and days are indexes into the calendar.
"""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from app.bars.padding import LONG_RUN
from app.bars.store import Held
from app.bars.timing import last_day_past_wait
from app.core.clock import from_epoch
from app.fetching.providers.base import Abilities
from app.markets.calendar import Calendar
from app.markets.parameters import Parameters
from app.scans.windows import is_too_thin

RETRY_SOON = dt.timedelta(minutes=5)
RETRY_LATER = dt.timedelta(hours=1)
_RETRY_RARELY = dt.timedelta(hours=4)  # a thinly traded fund's missing bars never come
_BEFORE_OPEN = dt.timedelta(hours=1)
_GIVE_UP_AFTER = dt.timedelta(days=3)  # on a day that the vendor's replies leave out
_CLOSES_STILL_HOPED_FOR = 10  # a day without bars is asked for again at this many later closes
_DORMANT_AFTER = dt.timedelta(days=7)
_NO_BARS = Held(0, False)


@dataclass(frozen=True)
class Timetable:
    """The timing of one instrument's fetch: which days' bars are due, or late, by `now`."""

    calendar: Calendar
    now: dt.datetime
    delay: dt.timedelta  # from a close until the provider has that day's bars
    patience: dt.timedelta  # from a close until we stop waiting for that day's missing bars

    @property
    def last_due(self) -> int:
        """Return the index of the latest trading day whose bars the provider should have by now."""
        return self.calendar.last_closed(self.now - self.delay)

    def is_settled(self, day: int) -> bool:
        """Return whether the deadline for late bars has passed for the trading day at index `day`.

        The deadline is `patience` after that day's close.
        """
        return day <= last_day_past_wait(self.calendar, self.now, self.patience)

    def incomplete(self, held: Mapping[int, Held], days: range) -> list[int]:
        """Return the `days` that lack some bars, given the stored bars of each day (`held`).

        A day with padding (filler bars in place of trades) also counts while we are still waiting
        for its late bars, since real bars may yet replace the padding.
        """
        return [
            day
            for day in days
            if (stored := held.get(day, _NO_BARS)).bars < self.calendar.bar_counts[day]
            or (stored.padded and not self.is_settled(day))
        ]


class MissingDays(NamedTuple):
    """The incomplete days of an instrument, split into those to request again and those lost."""

    lacking: list[int]  # still worth asking for
    gone: list[int]  # have no bars, and no provider can supply any


def first_hoped_for(unresolved_from: int) -> int:
    """Return the calendar index of the oldest day without bars that is still worth requesting.

    It is ten trading days before `unresolved_from`, the day at which fetching resumes. It is not
    counted from today, or days would grow too old for a retry while this program is not running.
    """
    return max(unresolved_from - _CLOSES_STILL_HOPED_FOR, 0)


def days_to_ask(
    timetable: Timetable,
    held: Mapping[int, Held],
    *,
    unresolved_from: int,
    again_from: int | None,
    reach: range,
    abilities: Abilities,
    first_with_bars: int | None = None,
) -> range:
    """Return the indexes of the days to request from a provider, which may be an empty range.

    `reach` is the days that the provider can supply, and `held` the stored bars by day. The range
    starts a day before the first incomplete day from `unresolved_from` on, and is empty if there is
    none. Given `first_with_bars`, the instrument's first day, it also reaches back over recent days
    that were given up without any bars.

    If the user wants days fetched again, the range starts at `again_from` instead. A provider that
    sends only what has changed, as the drop folder does, is asked for all of `reach`.
    """
    if abilities.offers_changes:
        return reach
    if again_from is not None:
        return range(max(again_from, reach.start), reach.stop)
    wanted = timetable.incomplete(held, range(max(unresolved_from, reach.start), reach.stop))
    if not wanted:
        return range(0)
    # A missing day may hide a crash, and asking for it along with these costs no further call.
    since = unresolved_from if first_with_bars is None else first_with_bars
    earlier = range(max(first_hoped_for(unresolved_from), since, reach.start), wanted[0])
    first = next((day for day in earlier if day not in held), wanted[0])
    return range(max(first - 1, reach.start), reach.stop)  # a day further back, for corrections


def exhausted_before(timetable: Timetable, reach: range, last_delivered: int) -> int:
    """Return the calendar index before which to give up on getting missing days from a provider.

    `reach` is the days that the provider can supply, and earlier days are given up at once. Days up
    to `last_delivered`, the last day in its reply, are given up once they are three days old.
    """
    old_enough = timetable.calendar.last_closed(timetable.now - _GIVE_UP_AFTER)
    return max(reach.start, min(last_delivered, old_enough) + 1)


def find_missing_days(
    timetable: Timetable,
    held: Mapping[int, Held],
    parameters: Parameters,
    *,
    unresolved_from: int,
    exhausted_before: int,
    failed: bool,
) -> MissingDays:
    """Sort an instrument's incomplete days into those to request again and those that are lost.

    Days are calendar indexes, and `held` is the stored bars by day. Only days from
    `unresolved_from` on are looked at. Days before `exhausted_before` are not requested again, and
    are lost if they have no bars. A later day is in neither list if it lacks only a few bars, is
    past its deadline and is not the latest close, unless this fetch `failed`.
    """
    calendar, missing = timetable.calendar, MissingDays([], [])
    # The latest close's signal is the one in use, so even a few missing bars are worth a request.
    last_closed = calendar.last_closed(timetable.now)
    for day in timetable.incomplete(held, range(unresolved_from, timetable.last_due + 1)):
        bars = held.get(day, _NO_BARS).bars
        if day < exhausted_before:
            if not bars:
                missing.gone.append(day)
        elif (
            failed
            or day == last_closed
            or not timetable.is_settled(day)
            or calendar.bar_counts[day] - bars >= LONG_RUN  # the missing bars may include the close
            or is_too_thin(bars, int(calendar.bar_counts[day]), parameters)
        ):
            missing.lacking.append(day)
    return missing


def is_dormant(timetable: Timetable, last_day: dt.date | None, since: dt.datetime) -> bool:
    """Return whether an instrument has had no bars for a week and for at least three closes.

    Counting closes keeps a long holiday from qualifying. `last_day` is the last day with bars. If
    there is none, the time counts from `since`, when the instrument got its provider.
    """
    calendar = timetable.calendar
    last = calendar.index_through(last_day) if last_day else calendar.last_closed(since)
    quiet_since = calendar.close(last) if last_day else since
    return timetable.now - quiet_since >= _DORMANT_AFTER and timetable.last_due - last >= 3


def next_fetch(
    timetable: Timetable, lacking: list[int], *, failed: bool, dormant: bool
) -> dt.datetime:
    """Return when to fetch an instrument next: normally when the next close's bars are due.

    While some days are `lacking` bars, it is also fetched an hour before the open, and at intervals
    that grow from five minutes to four hours (one hour if this fetch `failed`). A `dormant`
    instrument (no bars for a week) is fetched only once a day.
    """
    calendar, now = timetable.calendar, timetable.now
    next_close = calendar.close(timetable.last_due + 1)
    if dormant:  # when a close's reply will be final, and on days without a close too
        upcoming = (calendar.close(timetable.last_due), next_close)
        final = min(moment for close in upcoming if (moment := close + timetable.patience) > now)
        return min(final, now + dt.timedelta(days=1))
    moments = [next_close + timetable.delay]
    if lacking:
        settles = calendar.close(lacking[-1]) + timetable.patience
        later = RETRY_LATER if failed or now - settles < _RETRY_RARELY else _RETRY_RARELY
        moments += [now + RETRY_SOON, settles] if settles > now else [now + later]
        moments.append(from_epoch(calendar.opens[calendar.last_closed(now) + 1]) - _BEFORE_OPEN)
    return min(moment for moment in moments if moment > now)
