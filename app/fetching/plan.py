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
_RETRY_RARELY = dt.timedelta(hours=4)  # a thin fund's gaps never fill
_BEFORE_OPEN = dt.timedelta(hours=1)
_GIVE_UP_AFTER = dt.timedelta(days=3)  # on a day that the vendor's replies pass over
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
        """Return whether the wait for a trading day's late bars is over. `day` is its index."""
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
    """Return the index of the earliest day that is requested again if it still has no bars.

    It is ten trading days before `unresolved_from`, the day at which fetching resumes. Counting
    from there, and not from today, means that downtime costs a day none of its retries.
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
    covers the incomplete days from `unresolved_from` on, or all days from `again_from` if the user
    wants them again. Given `first_with_bars`, the instrument's first day, recent days that were
    given up without any bars are requested too.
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
    """Return the index of the day before which a provider has no more bars to give.

    `reach` is the days that the provider can supply, and `last_delivered` the last day in its
    reply. Days that the reply passed over are given up once they are three days old.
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

    Days from `unresolved_from` on are looked at, and no provider has more bars before
    `exhausted_before`. An older day that lacks only a few bars is left as it is, unless this fetch
    `failed`.
    """
    calendar, missing = timetable.calendar, MissingDays([], [])
    last_closed = calendar.last_closed(
        timetable.now
    )  # this day's signal is in use, so worth mending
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

    While days are `lacking`, it is also fetched at intervals and an hour before the open. A
    `dormant` instrument (no bars for a week) is fetched only once for each close.
    """
    calendar, now = timetable.calendar, timetable.now
    next_close = calendar.close(timetable.last_due + 1)
    if dormant:  # once a day, when the reply will be final
        upcoming = (calendar.close(timetable.last_due), next_close)
        return min(moment for close in upcoming if (moment := close + timetable.patience) > now)
    moments = [next_close + timetable.delay]
    if lacking:
        settles = calendar.close(lacking[-1]) + timetable.patience
        later = RETRY_LATER if failed or now - settles < _RETRY_RARELY else _RETRY_RARELY
        moments += [now + RETRY_SOON, settles] if settles > now else [now + later]
        moments.append(from_epoch(calendar.opens[calendar.last_closed(now) + 1]) - _BEFORE_OPEN)
    return min(moment for moment in moments if moment > now)
