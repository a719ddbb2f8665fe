"""Computes each day's return from bars, splits and distributions, and says how certain it is.

Nothing here reads or writes stored state. A day's return depends only on the window of days that
ends on it, and never on a later day.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from app.bars.bad_ticks import without_bad_ticks
from app.bars.last_prints import OddPrint, odd_last_print
from app.bars.rows import VOLUME
from app.prices.actions import RESCALING, Action
from app.prices.adjusting import Adjustment, adjust, source_of
from app.prices.closes import Presence, is_locked, last_seen_at, measure_presence, unseen_shares
from app.prices.days import Day, Doubt, stacked_by_hours
from app.prices.jumps import LEAST_CHANGE, LEAST_JUMP, fit_ratio, is_jump
from app.risk.forecast import (
    FEWEST_DAYS,
    GAP_CAP,
    WINDOW_DAYS,
    Variances,
    median_move,
    session_variances,
    window_variances,
    yardsticks,
)
from app.risk.sessions import Sessions, measure_sessions
from detector.checks import Floats
from detector.scale import median

# A day needs its own window, the window of the day before, and the close before that one.
DAYS_NEEDED = WINDOW_DAYS + 2
LEFT_OF_A_MISPRINT = 0.2  # a session cancels a jump if it leaves under this share of it
_QUIET_SESSION = 3  # a quiet session has at most this many times the median variance


class Jump(NamedTuple):
    """An overnight gap, too large to be ordinary, that no reported split or payout explains."""

    size: float  # in logs
    offered_ratio: float | None  # the one split that fits, counting those already applied
    assumed_ratio: float | None  # the split that is assumed until someone confirms or denies it
    counts_as_move: bool
    is_rescaling: bool = False  # its source restated earlier days by just that much
    is_denied: bool = False  # the vendor has answered, and named no such split

    @property
    def may_well_be_a_split(self) -> bool:
        """Return whether this jump may be a split rather than a real price move.

        It is False only if the jump is treated as a real move, is under a factor of 1.4, and is
        either a fall or a rise for which a split has been ruled out.
        """
        return self.gap is None or not self.counts_as_move or abs(self.size) >= LEAST_JUMP

    @property
    def gap(self) -> float | None:
        """Return the overnight log gap to report, net of any assumed split, or None if unknown.

        Without an assumed split, the gap is known only if it is treated as a real move. A rise also
        needs a reverse split to have been ruled out. A portfolio counts the rise all the same, as
        the holder of a short position cannot wait for that.
        """
        if self.assumed_ratio:
            return self.size + math.log(self.assumed_ratio)
        is_credible = self.is_denied or self.size < 0
        return self.size if self.counts_as_move and is_credible else None


class DayReturn(NamedTuple):
    """A day's overnight and open-to-close log returns, with the facts that make them uncertain."""

    gap: float | None  # overnight, net of actions. None after a jump of unknown ratio
    session: float  # from the open to the last price
    length: float  # in trading days, since the last price
    adjustment: Adjustment
    jump: Jump | None
    stopped_at: str | None  # the time of the last price, if the bars stop early
    eve_stopped_at: str | None  # the same for the previous day with bars
    is_locked: bool  # at the exchange's price limit
    was_quiet: bool
    capped_gap: float = 0.0  # for one night, as it enters the variances
    odd_print: OddPrint | None = None  # a last price that may be a misprint, or was one

    @property
    def doubt(self) -> Doubt | None:
        """Return the main reason why the day's return is uncertain, or None if there is none."""
        if self.jump:
            return "jump"
        if self.stopped_at:
            return "no_close"
        if self.odd_print:
            return "bad_tick"
        if self.length > 1 or self.eve_stopped_at:
            return "hole"
        return "locked" if self.is_locked else None


class _Window(NamedTuple):
    """The session variances, overnight gaps and jumps of the days that one forecast rests on.

    Each array has an entry for each day, and each mapping is keyed by position in the window.
    """

    sessions: Floats  # variances
    unseen: Floats  # the share of each session that is missing after an early stop
    lengths: Floats  # the trading days that each gap spans
    gaps: Floats  # as the forecast takes them, before they are spread over their length
    adjustments: dict[int, Adjustment]
    jumps: dict[int, Jump]
    yardsticks: Floats


class Prices:
    """An instrument's run of days, from which each day's return and variances are computed.

    `days` must be in date order, and leave out no day that has bars. A `position` is an index in
    `days`.
    """

    def __init__(self, days: Sequence[Day]) -> None:
        self.days = days
        self.sessions, self._presence = _measure_days(days)
        self._since_last = np.array([day.since_last for day in days])
        self._gaps = np.append(0.0, np.log(self.sessions.opens[1:] / self.sessions.closes[:-1]))
        self._gaps[self._since_last > WINDOW_DAYS] = 0.0
        self._windows: dict[int, _Window] = {}
        self._returns: dict[int, DayReturn] = {}

    def has_last_close(self, position: int) -> bool:
        """Return whether the day at `position` has a previous close to measure a return from.

        A price more than 120 trading days older does not count, as its date was probably mistyped.
        """
        return position > 0 and self.days[position].since_last <= WINDOW_DAYS

    def variances(self, position: int) -> Variances | None:
        """Return the latest, recent and usual daily variance as of the day at index `position`.

        A volatility forecast blends the three. Return None if there are under 20 days up to then.
        """
        if position + 1 < FEWEST_DAYS:
            return None
        window = self._window(position)
        return window_variances(window.sessions, window.gaps / np.sqrt(window.lengths))

    def day_return(self, position: int) -> DayReturn | None:
        """Return the overnight and open-to-close log returns of the day at index `position`.

        Return None if it has no previous close.
        """
        if not self.has_last_close(position):
            return None
        if position not in self._returns:
            self._returns[position] = self._day_return(position)
        return self._returns[position]

    def _day_return(self, position: int) -> DayReturn:
        window = self._window(position)
        last = len(window.gaps) - 1
        adjustment = window.adjustments.get(last, Adjustment(float(self._gaps[position])))
        jump = window.jumps.get(last)
        gap = jump.gap if jump else adjustment.gap
        session = math.log(self.sessions.closes[position] / self.sessions.opens[position])
        eve_stopped_at, stopped_at = (
            last_seen_at(self.days[day], int(self._presence.idle_at_the_end[day]))
            if unseen
            else None
            for day, unseen in zip((position - 1, position), window.unseen[-2:], strict=True)
        )
        locked = gap is not None and is_locked(self.days[position], gap + session)
        is_calm = window.sessions[-1] <= _QUIET_SESSION * median(window.sessions)
        cap = GAP_CAP * float(window.yardsticks[-1])
        return DayReturn(
            gap=gap,
            session=session,
            length=float(window.lengths[-1]),
            adjustment=adjustment,
            jump=jump,
            stopped_at=stopped_at,
            eve_stopped_at=eve_stopped_at,
            is_locked=locked,
            was_quiet=bool(is_calm) and not locked and not stopped_at,
            capped_gap=min(max(gap or 0.0, -cap), cap) / math.sqrt(window.lengths[-1]),
            odd_print=self.days[position].misprint or odd_last_print(self.days[position].packed),
        )

    def _window(self, position: int) -> _Window:
        if position not in self._windows:
            self._windows[position] = self._build_window(
                max(position + 1 - WINDOW_DAYS, 0), position + 1
            )
        return self._windows[position]

    def _build_window(self, start: int, stop: int) -> _Window:
        """Measure the variances, net overnight gaps and jumps of the days `start:stop`."""
        span = slice(start, stop)
        unseen = unseen_shares(Presence(*(column[span] for column in self._presence)))
        sessions = _completed_variances(
            self.sessions.squared_ranges[span], self.sessions.squared_returns[span], unseen
        )
        # Only a stop of half a session or more lengthens the next gap. If a shorter stop widened
        # the next day's loss limit, a loss that it hid could raise an alert on neither day.
        lengths = self._since_last[span] + np.append(0.0, (unseen * (unseen >= 0.5))[:-1])
        spread, gaps = np.sqrt(lengths), self._gaps[span].copy()
        usual_moves = median_move(sessions, gaps / spread) * spread
        adjustments = self._adjust(start, usual_moves)
        for offset, adjustment in adjustments.items():
            gaps[offset] = adjustment.gap
        gap_yardsticks = yardsticks(sessions, gaps / spread) * spread
        jumps = self._find_jumps(start, gaps, gap_yardsticks, adjustments)
        for offset, jump in jumps.items():
            # A volatile session raises the cap on an ordinary gap, but must not do so for a jump.
            gaps[offset] = jump.gap if jump.assumed_ratio else GAP_CAP * usual_moves[offset]
        return _Window(sessions, unseen, lengths, gaps, adjustments, jumps, gap_yardsticks)

    def _adjust(self, start: int, usual_moves: Floats) -> dict[int, Adjustment]:
        """Take splits and payouts out of the overnight gaps of the days from index `start` on.

        `usual_moves` holds a median daily move for each of those days. The result has the net gap
        of each day with a split or payout, keyed by its offset from `start`.
        """
        adjustments: dict[int, Adjustment] = {}
        due: list[Action] = []
        for position, day in enumerate(self.days[start : start + len(usual_moves)], start):
            if (day.actions or due) and self.has_last_close(position):
                gap, last_close = self._gaps[position], self.sessions.closes[position - 1]
                previous_day, usual_move = self.days[position - 1], usual_moves[position - start]
                adjustment = adjust(
                    float(gap), float(last_close), previous_day, day, float(usual_move), due
                )
                adjustments[position - start], due = adjustment, adjustment.ruled("due")
        return adjustments

    def _find_jumps(
        self, start: int, gaps: Floats, gap_yardsticks: Floats, adjustments: dict[int, Adjustment]
    ) -> dict[int, Jump]:
        """Return the overnight gaps that are too large to be ordinary, by offset from day `start`.

        `gaps` are already net of the splits and distributions in `adjustments`. `gap_yardsticks`
        holds the typical daily move that each gap is compared with. A gap is left out if it is
        under a factor of 1.4 and locked at the exchange's price limit, or if it was entered that
        there was no split.

        A data source's rescaling of its prices by 10% or more is returned too.
        """
        large = np.flatnonzero(np.abs(np.expm1(gaps)) >= LEAST_CHANGE).tolist()
        jump_offsets = [
            offset
            for offset in large
            if is_jump(gaps[offset], gap_yardsticks[offset])
            and not (
                abs(gaps[offset]) < LEAST_JUMP
                and is_locked(self.days[start + offset], gaps[offset])
            )
        ]
        jumps = {
            offset: jump
            for offset, adjustment in adjustments.items()
            if (jump := _rescaling_as_jump(adjustment))
        }
        for offset in jump_offsets:
            splits = adjustments[offset].splits if offset in adjustments else []
            if all(split.value != 1 for split in splits):  # 1:1 is the answer "it was a move"
                size = float(gaps[offset])
                fits_any, ratio = fit_ratio(size, np.delete(gaps, jump_offsets))
                is_denied = self.days[start + offset].vendor_answered or bool(splits)
                is_move = is_denied or not fits_any or self._is_undone(start + offset, size)
                offered = ratio and ratio * math.prod(split.value for split in splits)
                assumed = None if is_move else ratio
                jumps[offset] = Jump(size, offered, assumed, is_move, is_denied=is_denied)
        return jumps

    def _is_undone(self, position: int, jump: float) -> bool:
        """Return whether the overnight log gap `jump` is cancelled by trading on either side of it.

        It is if the open-to-close return of the day at `position`, or of the day before, reverses
        it to within 20%. That suggests a misprinted open or close rather than a split.
        """
        days = slice(position - 1, position + 1)
        sessions = np.log(self.sessions.closes[days] / self.sessions.opens[days])
        return bool((np.abs(jump + sessions) < LEFT_OF_A_MISPRINT * abs(jump)).any())


def _rescaling_as_jump(adjustment: Adjustment) -> Jump | None:
    """Return a suspected split if the data source rescaled its prices by 10% or more that night.

    Return None if `adjustment` took no such rescaling out of the gap. The factor was measured
    exactly, but nobody has confirmed that it was a split.
    """
    for split in adjustment.splits:
        if source_of(split) == RESCALING and abs(1 / split.value - 1) >= LEAST_CHANGE:
            return Jump(
                adjustment.gap - math.log(split.value), split.value, split.value, False, True
            )
    return None


def _completed_variances(squared_ranges: Floats, squared_returns: Floats, unseen: Floats) -> Floats:
    """Return each session's variance, with an estimate for any part after its bars stopped.

    `unseen` is the missing share of each session. That part is taken to be as volatile as the
    previous session or the mean session, whichever is more.
    """
    sessions = session_variances(squared_ranges, squared_returns)
    for day in np.flatnonzero(unseen).tolist():
        share, stand_in = unseen[day], max(sessions[max(day - 1, 0)], sessions.mean())
        was_still = day and sessions[day] == sessions[day - 1]  # it took the previous variance
        sessions[day] = sessions[day] * (1 - share if was_still else 1) + share * stand_in
    return sessions


def _measure_days(days: Sequence[Day]) -> tuple[Sessions, Presence]:
    """Return each day's open, close and intraday variation, and the counts of its bars."""
    columns: Floats = np.empty((len(Sessions._fields), len(days)))
    presence = np.empty((len(Presence._fields), len(days)))
    for _, rows, grids in stacked_by_hours(days):
        columns[:, rows] = measure_sessions(*without_bad_ticks(grids).transpose(2, 0, 1)[:VOLUME])
        presence[:, rows] = measure_presence(grids)
    return Sessions(*columns), Presence(*presence)
