"""Walks an instrument's days in order, giving each its window or the reason that it has none.

Only days already walked past can enter a window, which is what rules out look-ahead.
"""

import hashlib
from collections import deque
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from app.bars.days import StoredDay
from app.bars.rows import CLOSE, unpack
from app.markets.actions import Action
from app.markets.calendar import Calendar, Hours, bar_minutes, clock_time
from app.markets.parameters import Parameters
from app.scans.curves import Day, shared_minutes
from app.scans.judging import METHOD_VERSION, Case
from app.scans.prices import DAYS_NEEDED
from app.scans.verdict import ReasonCode, Verdict

_LONG_ABSENCE = 10  # trading days without bars, after which the last forecast lapses


def fingerprint(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def is_too_thin(bars: int, expected: int, parameters: Parameters) -> bool:
    return expected - bars > parameters.max_missing * expected + 1e-9


def enters_windows(day: StoredDay, calendar: Calendar, parameters: Parameters) -> bool:
    index = calendar.index_of(day.date)
    if index is None or calendar.special[index] or not day.price_moved:
        return False
    return not is_too_thin(day.bar_count, int(calendar.bar_counts[index]), parameters)


class Walk:
    def __init__(
        self, calendar: Calendar, parameters: Parameters, actions: Sequence[Action] = ()
    ) -> None:
        self.days: list[Day] = []
        self._calendar, self._parameters = calendar, parameters
        self._actions = deque(actions)  # by date; those not yet passed
        self._method = (METHOD_VERSION, parameters.model_dump_json())
        self._digests: list[str] = []  # of each day's prices
        self._nights: list[str] = []  # and of what lies between it and the day before
        self._eligible: deque[int] = deque(maxlen=parameters.window - 1)
        self._last_index: int | None = None

    def pass_day(self, day: StoredDay) -> None:
        index = self._calendar.index_of(day.date)
        if index is None or not day.bar_count:
            return
        if enters_windows(day, self._calendar, self._parameters):
            self._eligible.append(len(self.days))
        actions = []
        while self._actions and self._actions[0].date <= day.date:
            actions.append(self._actions.popleft())
        since_last = 1 if self._last_index is None else index - self._last_index
        hours = self._calendar.hours(index)
        self.days.append(Day(day.date, hours, day.packed, since_last, tuple(actions)))
        self._digests.append(f"{day.date}{day.digest}")
        self._nights.append(f"{since_last}{actions}")
        self._last_index = index

    def case(self, index: int, day: StoredDay | None) -> Case:
        """The case for trading day `index`, which is then passed."""
        calendar = self._calendar
        effective = calendar.day(index + 1)
        draft = Verdict(
            date=calendar.day(index),
            status="not_evaluated",
            effective_date=effective,
            expires_at=calendar.close(index + 1),
            provisional=calendar.is_provisional(effective),
            fingerprint="",
        )
        window: tuple[int, ...] = ()
        if day is None or not day.bar_count:
            draft.reason_code, draft.reason = "missing", "All bars are missing."
            if calendar.is_provisional(draft.date):
                draft.reason += " It may be a holiday, and then the signal before it still holds."
        else:
            earlier = self._earlier_days(calendar.hours(index))
            self.pass_day(day)
            if obstacle := self._obstacle(index, day, len(earlier) + 1):
                draft.reason_code, draft.reason = obstacle
            else:
                window = (*earlier, len(self.days) - 1)
                draft.notes += self._notes(index, day, window)
        has_prices = self._last_index is not None and index - self._last_index <= _LONG_ABSENCE
        recent = (self._digests[-DAYS_NEEDED:], self._nights[-DAYS_NEEDED:][1:])
        draft.fingerprint = fingerprint(
            draft.model_dump_json(),
            [self._digests[position] for position in window],
            (self._method, recent) if has_prices else (),
        )
        return Case(draft, window, len(self.days) - 1 if has_prices else None)

    def _earlier_days(self, hours: Hours) -> list[int]:
        """Days that traded through these hours or, after a change of hours, most of them."""
        overlaps = [_overlap(hours, self.days[k].hours) for k in self._eligible]
        covering = [k for k, share in zip(self._eligible, overlaps, strict=True) if share == 1]
        if len(covering) + 1 >= self._parameters.fewest_days:
            return covering
        return [k for k, share in zip(self._eligible, overlaps, strict=True) if share > 0.7]

    def _obstacle(self, index: int, day: StoredDay, count: int) -> tuple[ReasonCode, str] | None:
        parameters, expected = self._parameters, int(self._calendar.bar_counts[index])
        if is_too_thin(day.bar_count, expected, parameters):
            return "too_thin", (
                f"{expected - day.bar_count} of {expected} bars are missing, over the "
                f"{parameters.max_missing:.0%} that may be interpolated."
            )
        if not day.price_moved:
            return "flat", "Every bar has the same price."
        if count < parameters.fewest_days:
            return "warming_up", f"Warming up: {count} of {parameters.fewest_days} usable days."
        return None

    def _notes(self, index: int, day: StoredDay, window: tuple[int, ...]) -> list[str]:
        hours, notes = self._calendar.hours(index), []
        absent = np.isnan(unpack(day.packed)[:, CLOSE])
        if absent.any():
            notes.append(f"{absent.sum()} of {len(absent)} bars are missing and were interpolated.")
        if absent[0] or absent[-1]:
            traded = bar_minutes(hours)[~absent]
            span = f"{clock_time(traded[0])} to {clock_time(traded[-1] + 5)}"
            notes.append(f"The day's return is measured from {span}.")
        all_hours = {self.days[k].hours for k in window}
        if len(all_hours) > 1:
            shared = shared_minutes(all_hours)
            span = f"{clock_time(shared[0])} to {clock_time(shared[-1] + 5)}"
            notes.append(f"Trading hours differ within the window: judged on {span} of each day.")
        return notes


@lru_cache(maxsize=1024)
def _overlap(own: Hours, other: Hours) -> float:
    return len(shared_minutes({own, other})) / len(bar_minutes(own))
