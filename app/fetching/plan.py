"""Decides what to ask a provider for, and when to ask again. Pure: days are calendar indexes."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from app.bars.padding import LONG_RUN
from app.bars.store import Held
from app.bars.timing import last_waited_out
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
_CLOSES_STILL_HOPED_FOR = 10  # a day without any bars is asked for along with so many later ones
_DORMANT_AFTER = dt.timedelta(days=7)
_NOTHING = Held(0, False)


@dataclass(frozen=True)
class Timetable:
    """One instrument's days at one moment."""

    calendar: Calendar
    now: dt.datetime
    delay: dt.timedelta  # until its provider has a day's bars
    patience: dt.timedelta  # until we stop waiting for the rest of them

    @property
    def last_due(self) -> int:
        return self.calendar.last_closed(self.now - self.delay)

    def is_settled(self, day: int) -> bool:
        return day <= last_waited_out(self.calendar, self.now, self.patience)

    def incomplete(self, held: Mapping[int, Held], days: range) -> list[int]:
        """Padding counts as lacking only while the wait is on: real bars may yet replace it."""
        return [
            day
            for day in days
            if (own := held.get(day, _NOTHING)).bars < self.calendar.bar_counts[day]
            or (own.padded and not self.is_settled(day))
        ]


class MissingDays(NamedTuple):
    lacking: list[int]  # still worth asking for
    gone: list[int]  # without bars, and beyond every provider


def first_hoped_for(unresolved_from: int) -> int:
    """Return the earliest day that is asked for again, after being given up without any bars.

    It is counted back from where fetching stands, so that downtime costs a day no chances.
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
    """Return the days to ask a provider for, within its `reach`. There may be none.

    Given `first_with_bars`, recent days since then that were given up are asked for too.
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
    """After a reply, the provider has nothing more to give before this day."""
    old_enough = timetable.calendar.last_closed(timetable.now - _GIVE_UP_AFTER)
    return max(reach.start, min(last_delivered, old_enough) + 1)


def review(
    timetable: Timetable,
    held: Mapping[int, Held],
    parameters: Parameters,
    *,
    unresolved_from: int,
    exhausted_before: int,
    failed: bool,
) -> MissingDays:
    calendar, result = timetable.calendar, MissingDays([], [])
    in_force = calendar.last_closed(timetable.now)  # its signal can still be mended in time
    for day in timetable.incomplete(held, range(unresolved_from, timetable.last_due + 1)):
        bars = held.get(day, _NOTHING).bars
        if day < exhausted_before:
            if not bars:
                result.gone.append(day)
        elif (
            failed
            or day == in_force
            or not timetable.is_settled(day)
            or calendar.bar_counts[day] - bars >= LONG_RUN  # they may hold its close
            or is_too_thin(bars, int(calendar.bar_counts[day]), parameters)
        ):
            result.lacking.append(day)
    return result


def is_dormant(timetable: Timetable, last_day: dt.date | None, since: dt.datetime) -> bool:
    """No bars for a week, and for at least three closes: a long holiday is not that."""
    calendar = timetable.calendar
    last = calendar.index_through(last_day) if last_day else calendar.last_closed(since)
    quiet_since = calendar.close(last) if last_day else since
    return timetable.now - quiet_since >= _DORMANT_AFTER and timetable.last_due - last >= 3


def next_fetch(
    timetable: Timetable, lacking: list[int], *, failed: bool, dormant: bool
) -> dt.datetime:
    """After the next close. While days are `lacking`, also now and then, and before the open."""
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
