"""Chooses, for each of an instrument's days, the window of days that it is compared with.

Days are added in date order, and only days already added can enter a window. That rules out
look-ahead. If a day cannot be compared, as when it has too few bars, its verdict says why.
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
    """Return a 32-character hash of the `repr` of the arguments."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


@lru_cache(maxsize=256)
def settings_digest(parameters: Parameters) -> str:
    """Return a short hash of the method's version and an instrument's parameters."""
    return fingerprint(METHOD_VERSION, parameters.model_dump_json())[:16]


def is_too_thin(bars: int, expected: int, parameters: Parameters) -> bool:
    """Return whether a day with `bars` of its `expected` bars lacks too many to be tested.

    It does if the missing share is over `parameters.max_missing`.
    """
    return expected - bars > parameters.max_missing * expected + 1e-9


def enters_windows(day: StoredDay, calendar: Calendar, parameters: Parameters) -> bool:
    """Return whether a stored day is fit to compare other days with.

    It must be a trading day with regular hours and enough bars, on which the price moved.
    """
    session = calendar.sessions.get(day.date)
    if session is None or session.special or not day.price_moved:
        return False
    return day.bar_count == session.bars or not is_too_thin(day.bar_count, session.bars, parameters)


@dataclass(eq=False)
class _AddedDay:
    """A day's bars, with the facts that decide whether other days can be compared with it."""

    day: Day
    special: bool  # on the calendar: an early close or a late open
    full_bars: int  # in the calendar's hours
    padding: list[range]
    unhalted: Traded  # the traded part, supposing that none of its padding is a halt
    digest: str

    @cached_property
    def clock(self) -> Mask:
        """Return, for each five minutes on the exchange's clock, whether a bar was traded."""
        return trading_clock(self.day)


class WindowBuilder:
    """A builder that takes an instrument's days in order, and picks the days to compare each with.

    Call `pass_day` for each day of earlier history, and then `case` for each day that needs a
    verdict.
    """

    def __init__(
        self,
        calendar: Calendar,
        parameters: Parameters,
        actions: Sequence[Action] = (),
        knowledge: ActionKnowledge | None = None,
        misprints: Mapping[dt.date, OddPrint] | None = None,
    ) -> None:
        self.days: list[Day] = []  # every day added, for computing returns and forecasts
        self._calendar, self._parameters = calendar, parameters
        self._actions = deque(actions)  # by date; those after the last day added
        self._knowledge = knowledge or ActionKnowledge()
        self._misprints = misprints or {}  # last prices to leave out
        self._added: list[_AddedDay] = []
        self._nights: list[str] = []  # each day's overnight facts, as fingerprinted
        self._full: deque[int] = deque(maxlen=parameters.window + SPARE_DAYS)
        self._last_index: int | None = None

    def pass_day(self, day: StoredDay) -> None:
        """Add a stored day to the history that later days are compared with.

        A day without bars, or one that is no trading day, is ignored.
        """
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
        self._added.append(
            _AddedDay(whole, session.special, session.bars, padding, unhalted, digest)
        )
        self._last_index = session.number
        # Padding before the first trade repeats the last close, and would hide the gap.
        if padding and padding[0].start == 0 and len(padding[0]) < session.bars:
            whole = whole._replace(packed=without_runs(whole.packed, padding[:1]).tobytes())
        self._add_night(whole, day)

    def _add_night(self, day: Day, stored: StoredDay) -> None:
        """Append the day to `days`, and record its overnight facts, such as splits and missed days.

        Those facts go into the hash that shows when a verdict is out of date. Only facts that can
        change a verdict are recorded, or each vendor report of splits and distributions would give
        every day a new revision.
        """
        night = str(day.since_last)
        if self._calendar.precedes_holiday(self._calendar.sessions[day.date].number):
            day = day._replace(precedes_holiday=True)
        if stored.quote_factor:
            day = day._replace(quote_factor=stored.quote_factor, quoted_by=stored.quoted_by)
        if self.days:
            previous_day = self.days[-1]
            if self._knowledge.covers(day.date) and (
                day.actions or may_have_jumped(previous_day, day)
            ):
                day, night = day._replace(vendor_answered=True), f"{night}answered"
            if day.actions:
                night += f"{day.actions}{previous_day.quote_factor}{previous_day.quoted_by}"
                night += f":{day.quote_factor}"
                if any(action.kind == "split" for action in day.actions):
                    night += previous_day.source
        self._nights.append(night)
        self.days.append(day)

    def case(self, index: int, day: StoredDay | None) -> DayToJudge:
        """Return the input for a day's verdict: a partial verdict, and the days to compare it with.

        `index` is the day's place in the trading calendar. `day` holds its stored bars, or is None
        if it has none. The bars are also added to the history that later days are compared with.
        """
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
            return self._prepare_day_with_bars(draft)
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

    def _prepare_day_with_bars(self, draft: Verdict) -> DayToJudge:
        """Choose the earlier days to compare the day added last with, and return them with `draft`.

        `draft` is that day's partial verdict. If the day has too few bars, a flat price or too few
        earlier days, no days are chosen and the reason is written into `draft`.
        """
        today, traded_at = self._added[-1], self._halt_finder()
        traded = traded_at(today)
        window: list[tuple[_AddedDay, Traded]] = []
        if self._lacks_bars(today, traded):
            draft.reason_code = "too_thin"
            draft.reason = day_notes.too_thin(traded, today.full_bars, self._parameters)
        elif not traded.price_moved:
            draft.reason_code, draft.reason = "flat", "Every bar has the same price."
        else:
            window = [*self._earlier_days(traded.day.hours, traded_at), (today, traded)]
        days = tuple(traded_part.day for _, traded_part in window)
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

    def _halt_finder(self) -> Callable[[_AddedDay], Traded]:
        """Return a function that gives a day's bars with its trading halts removed.

        A run of flat bars without volume is a halt if the fund usually trades at that time. Only
        the days added so far decide what is usual.
        """

        @cache
        def habits() -> Callable[[Hours, range], bool]:
            return cache(usually_trades([added.clock for added in self._added[-DAYS_NEEDED:]]))

        def traded_at(added: _AddedDay) -> Traded:
            if not added.padding:
                return added.unhalted
            halts = [run for run in added.padding if habits()(added.day.hours, run)]
            return as_traded(added.day, halts) if halts else added.unhalted

        return traded_at

    def _lacks_bars(self, added: _AddedDay, traded: Traded) -> bool:
        """Return whether a day traded for under half its hours, or misses too many bars in them."""
        if not traded.bars:
            return False  # all padding: that is a flat day
        too_short = 2 * traded.expected_bars < added.full_bars
        return too_short or is_too_thin(traded.bars, traded.expected_bars, self._parameters)

    def _is_usable(self, added: _AddedDay, traded: Traded) -> bool:
        return traded.price_moved and not self._lacks_bars(added, traded)

    def _earlier_days(
        self, hours: Hours, traded_at: Callable[[_AddedDay], Traded]
    ) -> list[tuple[_AddedDay, Traded]]:
        """Return the earlier days to compare with a day that traded `hours`, oldest first.

        They are the days with enough bars and a moving price that traded through all of those
        hours. If there are too few, as after the exchange changes its hours, days that cover most
        of the hours count too. `traded_at` removes a day's halts, and each day is paired with its
        result.
        """
        parameters, today = self._parameters, len(self._added) - 1
        # The latest full days, however far back, and all recent days: a short one may fit too.
        full = [position for position in self._full if position < today]
        positions = {*full[1 - parameters.window - SPARE_DAYS :], *range(today)[1 - DAYS_NEEDED :]}
        usable = [
            (added, traded)
            for added in map(self._added.__getitem__, sorted(positions))
            if not added.special and self._is_usable(added, traded := traded_at(added))
        ]
        chosen = [
            (added, traded) for added, traded in usable if _overlap(hours, traded.day.hours) == 1
        ]
        if len(chosen) + 1 < parameters.fewest_days:
            # One day's short hours must not cut those of a whole window.
            counts = Counter(traded.day.hours for _, traded in usable)
            chosen = [
                (added, traded)
                for added, traded in usable
                if (share := _overlap(hours, traded_hours := traded.day.hours)) > _MOST_OF_THE_HOURS
                and (
                    share == 1
                    or traded_hours == added.day.hours
                    or 2 * counts[traded_hours] >= len(usable)
                )
            ]
        return chosen[1 - parameters.window :]

    def _is_thin_by_nature(self) -> bool:
        """Return whether days with too little trading are usual for this instrument.

        They are if at least ten recent days have too few bars or a flat price, and those make up
        60% of recent days, or 15% in three or more separate spells.
        """
        thin = np.array(
            [not self._is_usable(added, added.unhalted) for added in self._added[-DAYS_NEEDED:]]
        )
        scattered = len(long_runs(thin, shortest=1)) >= 3
        least_share = _THIN_SHARE_IF_SCATTERED if scattered else _THIN_SHARE
        return bool(thin.sum() >= _FEWEST_THIN_DAYS and thin.mean() >= least_share)

    def _fingerprint(self, draft: Verdict, window: list[tuple[_AddedDay, Traded]]) -> str:
        """Return a hash of all that the day's verdict rests on, to tell when it is out of date."""
        return fingerprint(
            draft.model_dump_json(),
            settings_digest(self._parameters),
            "".join(added.digest for added, _ in window),
            [(added.digest, traded.halts) for added, traded in window if traded.halts],
            sorted({traded.day.hours for _, traded in window}),
            "".join(added.digest for added in self._added[-DAYS_NEEDED:]),
            " ".join(self._nights[-DAYS_NEEDED:][1:]),
        )


@lru_cache(maxsize=1024)
def _overlap(hours: Hours, other: Hours) -> float:
    """Return the share of the bars in `hours` that also lie within the trading hours `other`."""
    return len(shared_minutes({hours, other})) / len(bar_minutes(hours))
