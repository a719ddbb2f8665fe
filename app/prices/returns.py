"""From bars and actions to each day's return, and how sure it is. Pure.

A day is read in the light of the window that ends on it, and of no later day.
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
LEFT_OF_A_MISPRINT = 0.2  # of a jump, at most
_QUIET_SESSION = 3  # times the window's median


class Jump(NamedTuple):
    """A gap that is too large for a move, and that nobody has explained."""

    size: float  # in logs
    offered_ratio: float | None  # the one split that fits, counting those already applied
    assumed_ratio: float | None  # what is taken out of it until it is answered
    counts_as_move: bool
    is_rescaling: bool = False  # its source restated earlier days by just that much
    is_denied: bool = False  # the vendor has answered, and named no such split

    @property
    def may_well_be_a_split(self) -> bool:
        """Whether it is read as a split, is not published, or is too large to be sure of."""
        return self.gap is None or not self.counts_as_move or abs(self.size) >= LEAST_JUMP

    @property
    def gap(self) -> float | None:
        """The gap that the fund's signal publishes, or None if it is not known.

        A rise is published only once a split is denied. A portfolio counts it all the same, as
        the holder of a short position cannot wait for that.
        """
        if self.assumed_ratio:
            return self.size + math.log(self.assumed_ratio)
        is_credible = self.is_denied or self.size < 0
        return self.size if self.counts_as_move and is_credible else None


class DayReturn(NamedTuple):
    """Returns are in logs."""

    gap: float | None  # from the last price, net. None after a jump of unknown ratio
    session: float  # from the open to the last price
    length: float  # in trading days, since the last price
    adjustment: Adjustment
    jump: Jump | None
    stopped_at: str | None  # the time of its last price, if that is no close
    eve_stopped_at: str | None
    is_locked: bool
    was_quiet: bool
    capped_gap: float = 0.0  # for one night, as it enters the variances
    odd_print: OddPrint | None = None  # a last price that may be a misprint, or was one

    @property
    def doubt(self) -> Doubt | None:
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
    """Arrays have an entry for each of its days, and mappings go by position in it."""

    sessions: Floats  # variances
    unseen: Floats  # shares of the sessions
    lengths: Floats
    gaps: Floats  # as the forecast takes them, before they are spread over their length
    adjustments: dict[int, Adjustment]
    jumps: dict[int, Jump]
    yardsticks: Floats


class Prices:
    """Each day must follow the one before it in the list, with no day of bars between them."""

    def __init__(self, days: Sequence[Day]) -> None:
        self.days = days
        self.sessions, self._presence = _measured(days)
        self._since_last = np.array([day.since_last for day in days])
        self._gaps = np.append(0.0, np.log(self.sessions.opens[1:] / self.sessions.closes[:-1]))
        self._gaps[self._since_last > WINDOW_DAYS] = 0.0
        self._windows: dict[int, _Window] = {}
        self._returns: dict[int, DayReturn] = {}

    def has_last_close(self, position: int) -> bool:
        """A price from over a window ago is no last close, and is more likely a mistyped date."""
        return position > 0 and self.days[position].since_last <= WINDOW_DAYS

    def variances(self, position: int) -> Variances | None:
        """None with too few days."""
        if position + 1 < FEWEST_DAYS:
            return None
        window = self._window(position)
        return window_variances(window.sessions, window.gaps / np.sqrt(window.lengths))

    def day_return(self, position: int) -> DayReturn | None:
        """None without a last close."""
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
            self._windows[position] = self._read(max(position + 1 - WINDOW_DAYS, 0), position + 1)
        return self._windows[position]

    def _read(self, start: int, stop: int) -> _Window:
        span = slice(start, stop)
        unseen = unseen_shares(Presence(*(column[span] for column in self._presence)))
        sessions = _with_unseen(
            self.sessions.squared_ranges[span], self.sessions.squared_returns[span], unseen
        )
        # A shorter stop widens no limit: a loss that it hid would then go untold on both days.
        lengths = self._since_last[span] + np.append(0.0, (unseen * (unseen >= 0.5))[:-1])
        spread, gaps = np.sqrt(lengths), self._gaps[span].copy()
        usual_moves = median_move(sessions, gaps / spread) * spread
        adjustments = self._adjust(start, usual_moves)
        for k, adjustment in adjustments.items():
            gaps[k] = adjustment.gap
        measures = yardsticks(sessions, gaps / spread) * spread
        jumps = self._find_jumps(start, gaps, measures, adjustments)
        for k, jump in jumps.items():
            # A wild session vouches for a large gap, but not for this one.
            gaps[k] = jump.gap if jump.assumed_ratio else GAP_CAP * usual_moves[k]
        return _Window(sessions, unseen, lengths, gaps, adjustments, jumps, measures)

    def _adjust(self, start: int, usual_moves: Floats) -> dict[int, Adjustment]:
        adjustments: dict[int, Adjustment] = {}
        due: list[Action] = []
        for position, day in enumerate(self.days[start : start + len(usual_moves)], start):
            if (day.actions or due) and self.has_last_close(position):
                gap, last_close = self._gaps[position], self.sessions.closes[position - 1]
                eve, usual_move = self.days[position - 1], usual_moves[position - start]
                adjustment = adjust(float(gap), float(last_close), eve, day, float(usual_move), due)
                adjustments[position - start], due = adjustment, adjustment.ruled("due")
        return adjustments

    def _find_jumps(
        self, start: int, gaps: Floats, measures: Floats, adjustments: dict[int, Adjustment]
    ) -> dict[int, Jump]:
        large = np.flatnonzero(np.abs(np.expm1(gaps)) >= LEAST_CHANGE).tolist()
        found = [
            k
            for k in large
            if is_jump(gaps[k], measures[k])
            and not (abs(gaps[k]) < LEAST_JUMP and is_locked(self.days[start + k], gaps[k]))
        ]
        jumps = {k: jump for k, one in adjustments.items() if (jump := _rescaling_as_jump(one))}
        for k in found:
            splits = adjustments[k].splits if k in adjustments else []
            if all(split.value != 1 for split in splits):  # 1:1 is the answer "it was a move"
                size = float(gaps[k])
                fits_any, ratio = fit_ratio(size, np.delete(gaps, found))
                is_denied = self.days[start + k].vendor_answered or bool(splits)
                is_move = is_denied or not fits_any or self._is_undone(start + k, size)
                offered = ratio and ratio * math.prod(split.value for split in splits)
                assumed = None if is_move else ratio
                jumps[k] = Jump(size, offered, assumed, is_move, is_denied=is_denied)
        return jumps

    def _is_undone(self, position: int, jump: float) -> bool:
        """Whether the session before or after a jump cancels it, as a misprint's does."""
        days = slice(position - 1, position + 1)
        sessions = np.log(self.sessions.closes[days] / self.sessions.opens[days])
        return bool((np.abs(jump + sessions) < LEFT_OF_A_MISPRINT * abs(jump)).any())


def _rescaling_as_jump(adjustment: Adjustment) -> Jump | None:
    """A large change of scale is measured exactly, but nobody has said that it was a split."""
    for split in adjustment.splits:
        if source_of(split) == RESCALING and abs(1 / split.value - 1) >= LEAST_CHANGE:
            return Jump(
                adjustment.gap - math.log(split.value), split.value, split.value, False, True
            )
    return None


def _with_unseen(squared_ranges: Floats, squared_returns: Floats, unseen: Floats) -> Floats:
    """Session variances. What was not seen is no calmer than the day before, or than the mean."""
    sessions = session_variances(squared_ranges, squared_returns)
    for day in np.flatnonzero(unseen).tolist():
        share, stand_in = unseen[day], max(sessions[max(day - 1, 0)], sessions.mean())
        was_still = day and sessions[day] == sessions[day - 1]  # and has been replaced whole
        sessions[day] = sessions[day] * (1 - share if was_still else 1) + share * stand_in
    return sessions


def _measured(days: Sequence[Day]) -> tuple[Sessions, Presence]:
    columns: Floats = np.empty((len(Sessions._fields), len(days)))
    presence = np.empty((len(Presence._fields), len(days)))
    for _, rows, grids in stacked_by_hours(days):
        columns[:, rows] = measure_sessions(*without_bad_ticks(grids).transpose(2, 0, 1)[:VOLUME])
        presence[:, rows] = measure_presence(grids)
    return Sessions(*columns), Presence(*presence)
