"""Walks an instrument's days in order, giving each its window or the reason that it has none.

Only days already walked past can enter a window, which is what rules out look-ahead.
"""

import datetime as dt
import hashlib
from collections import Counter, deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np

from app.bars.days import StoredDay
from app.bars.last_prints import OddPrint, without_print
from app.bars.padding import LONG_RUN, long_runs, padding_runs
from app.bars.rows import unpack
from app.markets.calendar import Calendar, Hours, bar_minutes, clock_time
from app.markets.parameters import Parameters
from app.prices.actions import Action, ActionKnowledge
from app.prices.days import Day
from app.prices.jumps import may_have_jumped
from app.prices.returns import DAYS_NEEDED
from app.risk.forecast import LONG_ABSENCE
from app.scans import day_notes
from app.scans.curves import shared_minutes
from app.scans.halts import Traded, as_traded, trading_clock, usually_trades, without_runs
from app.scans.judging import METHOD_VERSION, DayToJudge
from app.scans.verdict import Verdict
from detector.checks import Mask

SPARE_DAYS = 10  # full days beyond a window, for those in it that turn out to hold a halt
_FEWEST_THIN_DAYS = 10
_THIN_SHARE, _THIN_SHARE_IF_SCATTERED = 0.6, 0.15
_MOST_OF_THE_HOURS = 0.7


def fingerprint(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


@lru_cache(maxsize=256)
def settings_digest(parameters: Parameters) -> str:
    return fingerprint(METHOD_VERSION, parameters.model_dump_json())[:16]


def is_too_thin(bars: int, expected: int, parameters: Parameters) -> bool:
    return expected - bars > parameters.max_missing * expected + 1e-9


def enters_windows(day: StoredDay, calendar: Calendar, parameters: Parameters) -> bool:
    session = calendar.sessions.get(day.date)
    if session is None or session.special or not day.price_moved:
        return False
    return day.bar_count == session.bars or not is_too_thin(day.bar_count, session.bars, parameters)


@dataclass(eq=False)
class _Passed:
    """A day with bars."""

    day: Day
    special: bool  # on the calendar: an early close or a late open
    full_bars: int  # in the calendar's hours
    padding: list[range]
    unhalted: Traded  # if none of its padding is a halt
    digest: str

    @cached_property
    def clock(self) -> Mask:
        return trading_clock(self.day)


class WindowBuilder:
    def __init__(
        self,
        calendar: Calendar,
        parameters: Parameters,
        actions: Sequence[Action] = (),
        knowledge: ActionKnowledge | None = None,
        misprints: Mapping[dt.date, OddPrint] | None = None,
    ) -> None:
        self.days: list[Day] = []  # for their prices
        self._calendar, self._parameters = calendar, parameters
        self._actions = deque(actions)  # by date; those not yet passed
        self._knowledge = knowledge or ActionKnowledge()
        self._misprints = misprints or {}  # last prices to leave out
        self._passed: list[_Passed] = []
        self._nights: list[str] = []  # what lies between each day and the one before
        self._full: deque[int] = deque(maxlen=parameters.window + SPARE_DAYS)
        self._last_index: int | None = None

    def pass_day(self, day: StoredDay) -> None:
        session = self._calendar.sessions.get(day.date)
        if session is None or not day.bar_count:
            return
        if enters_windows(day, self._calendar, self._parameters):
            self._full.append(len(self.days))
        actions = []
        while self._actions and self._actions[0].date <= day.date:
            actions.append(self._actions.popleft())
        since_last = 1 if self._last_index is None else session.number - self._last_index
        if misprint := self._misprints.get(day.date):
            day = day._replace(packed=without_print(day.packed, misprint), digest=f"{day.digest}-")
        whole = Day(
            day.date,
            session.hours,
            day.packed,
            since_last,
            tuple(actions),
            source=day.source,
            misprint=misprint,
        )
        padding = [] if day.padded is False else padding_runs(unpack(day.packed))
        if day.bar_count > session.bars - LONG_RUN:  # too few are missing to shorten its hours
            unhalted = Traded(whole, day.bar_count, session.bars, day.price_moved)
        else:
            unhalted = as_traded(whole, ())
        digest = day.date.isoformat() + day.digest + (repr(padding) if padding else "")
        self._passed.append(
            _Passed(whole, session.special, session.bars, padding, unhalted, digest)
        )
        self._last_index = session.number
        # Padding before the first trade repeats the last close, and would hide the gap.
        if padding and padding[0].start == 0 and len(padding[0]) < session.bars:
            whole = whole._replace(packed=without_runs(whole.packed, padding[:1]).tobytes())
        self._pass_night(whole, day)

    def _pass_night(self, day: Day, stored: StoredDay) -> None:
        """Only what can matter enters the fingerprint, or each answer would revise every day."""
        night = str(day.since_last)
        if self._calendar.precedes_holiday(self._calendar.sessions[day.date].number):
            day = day._replace(precedes_holiday=True)
        if stored.quote_factor:
            day = day._replace(quote_factor=stored.quote_factor, quoted_by=stored.quoted_by)
        if self.days:
            eve = self.days[-1]
            if self._knowledge.covers(day.date) and (day.actions or may_have_jumped(eve, day)):
                day, night = day._replace(vendor_answered=True), f"{night}answered"
            if day.actions:
                night += f"{day.actions}{eve.quote_factor}{eve.quoted_by}:{day.quote_factor}"
                night += eve.source if any(one.kind == "split" for one in day.actions) else ""
        self._nights.append(night)
        self.days.append(day)

    def case(self, index: int, day: StoredDay | None) -> DayToJudge:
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
        if day and day.bar_count:
            self.pass_day(day)
            actions = tuple(action.plain() for action in self.days[-1].actions)
            draft.day_digest = day.digest + (fingerprint(actions)[:8] if actions else "")
            draft.day_digest += "-" if self.days[-1].misprint else ""
            return self._case_with_bars(draft)
        draft.reason_code, draft.reason = "missing", "All bars are missing."
        if calendar.is_provisional(draft.date):
            draft.reason += " It may be a holiday, and then the signal before it still holds."
        if self._last_index is None or index - self._last_index > LONG_ABSENCE:
            draft.fingerprint = fingerprint(draft.model_dump_json())
            return DayToJudge(draft)
        draft.notes.append(day_notes.closure(calendar.name, draft.date, self.days[-1].date))
        draft.fingerprint = self._fingerprint(draft, [])
        return DayToJudge(
            draft, latest=len(self.days) - 1, precedes_holiday=calendar.precedes_holiday(index)
        )

    def _case_with_bars(self, draft: Verdict) -> DayToJudge:
        today, traded_at = self._passed[-1], self._halt_finder()
        traded = traded_at(today)
        window: list[tuple[_Passed, Traded]] = []
        if self._lacks_bars(today, traded):
            draft.reason_code = "too_thin"
            draft.reason = day_notes.too_thin(traded, today.full_bars, self._parameters)
        elif not traded.price_moved:
            draft.reason_code, draft.reason = "flat", "Every bar has the same price."
        else:
            window = [*self._earlier_days(traded.day.hours, traded_at), (today, traded)]
        days = tuple(one.day for _, one in window)
        if not window:
            draft.thin_by_nature = self._is_thin_by_nature()
        elif len(window) < (fewest := self._parameters.fewest_days):
            draft.reason_code = "warming_up"
            draft.reason = f"Warming up: {len(window)} of {fewest} usable days."
            if self._is_thin_by_nature():
                draft.reason += " Many recent days had too few bars, so waiting may not help."
            window, days = [], ()
        else:
            draft.notes += day_notes.how_judged(traded, today.day.hours, days)
        draft.fingerprint = self._fingerprint(draft, window)
        if self._knowledge.awaits(draft.date):
            self.days[-1] = self.days[-1]._replace(actions_awaited=True)
            draft.fingerprint = fingerprint(draft.fingerprint, "awaited")
        close = traded.day.hours[-1]
        return DayToJudge(
            draft,
            days,
            latest=len(self.days) - 1,
            traded_until=clock_time(close) if close < today.day.hours[-1] else None,
            halted=bool(traded.halts),
            precedes_holiday=self.days[-1].precedes_holiday,
        )

    def _halt_finder(self) -> Callable[[_Passed], Traded]:
        """Whether padding is a halt is decided by the days up to the one being judged."""

        @cache
        def habits() -> Callable[[Hours, range], bool]:
            return cache(usually_trades([one.clock for one in self._passed[-DAYS_NEEDED:]]))

        def traded_at(passed: _Passed) -> Traded:
            if not passed.padding:
                return passed.unhalted
            halts = [run for run in passed.padding if habits()(passed.day.hours, run)]
            return as_traded(passed.day, halts) if halts else passed.unhalted

        return traded_at

    def _lacks_bars(self, passed: _Passed, traded: Traded) -> bool:
        if not traded.bars:
            return False  # all padding: that is a flat day
        too_short = 2 * traded.expected_bars < passed.full_bars
        return too_short or is_too_thin(traded.bars, traded.expected_bars, self._parameters)

    def _is_usable(self, passed: _Passed, traded: Traded) -> bool:
        return traded.price_moved and not self._lacks_bars(passed, traded)

    def _earlier_days(
        self, hours: Hours, traded_at: Callable[[_Passed], Traded]
    ) -> list[tuple[_Passed, Traded]]:
        """Days that traded through these hours or, after a change of hours, most of them."""
        parameters, today = self._parameters, len(self._passed) - 1
        # The latest full days, however far back, and all recent days: a short one may fit too.
        full = [position for position in self._full if position < today]
        positions = {*full[1 - parameters.window - SPARE_DAYS :], *range(today)[1 - DAYS_NEEDED :]}
        usable = [
            (passed, traded)
            for passed in map(self._passed.__getitem__, sorted(positions))
            if not passed.special and self._is_usable(passed, traded := traded_at(passed))
        ]
        chosen = [
            (passed, traded) for passed, traded in usable if _overlap(hours, traded.day.hours) == 1
        ]
        if len(chosen) + 1 < parameters.fewest_days:
            # One day's short hours must not cut those of a whole window.
            counts = Counter(traded.day.hours for _, traded in usable)
            chosen = [
                (passed, traded)
                for passed, traded in usable
                if (share := _overlap(hours, own := traded.day.hours)) > _MOST_OF_THE_HOURS
                and (share == 1 or own == passed.day.hours or 2 * counts[own] >= len(usable))
            ]
        return chosen[1 - parameters.window :]

    def _is_thin_by_nature(self) -> bool:
        """Most recent days are unusable, or many are and not in one or two spells."""
        thin = np.array(
            [not self._is_usable(one, one.unhalted) for one in self._passed[-DAYS_NEEDED:]]
        )
        scattered = len(long_runs(thin, shortest=1)) >= 3
        least_share = _THIN_SHARE_IF_SCATTERED if scattered else _THIN_SHARE
        return bool(thin.sum() >= _FEWEST_THIN_DAYS and thin.mean() >= least_share)

    def _fingerprint(self, draft: Verdict, window: list[tuple[_Passed, Traded]]) -> str:
        return fingerprint(
            draft.model_dump_json(),
            settings_digest(self._parameters),
            "".join(passed.digest for passed, _ in window),
            [(passed.digest, traded.halts) for passed, traded in window if traded.halts],
            sorted({traded.day.hours for _, traded in window}),
            "".join(passed.digest for passed in self._passed[-DAYS_NEEDED:]),
            " ".join(self._nights[-DAYS_NEEDED:][1:]),
        )


@lru_cache(maxsize=1024)
def _overlap(own: Hours, other: Hours) -> float:
    return len(shared_minutes({own, other})) / len(bar_minutes(own))
