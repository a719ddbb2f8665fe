"""Says whether the move behind an instrument's alert was market-wide, or that fund's alone.

This is only context for the reader. No verdict depends on it.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from app.briefings.model import Sharing
from app.scans.verdict import Stretch
from detector.checks import Floats, Mask

FEWEST_INSTRUMENTS = 5
_LEAST_MOVE = 1.0  # in forecast volatilities
_PART_OF_THE_MOVE = 1 / 3
_TURBULENT = 2.0  # times the usual range of the bars
_SHARED_PART, _FEWEST_SHARING = 1 / 3, 2
UNUSUAL_TRADING = frozenset({"downside", "abnormal", "short_event"})


class DayMove(NamedTuple):
    """An instrument's moves on one day, and the kinds of its alerts.

    Moves are in units of the instrument's own forecast volatility, and None without a forecast.
    """

    from_close: float | None
    from_open: float | None
    kinds: Collection[str]
    stretch: Stretch | None = None  # the part of the day in which it stood out most


class Market:
    """The moves of all of a calendar's instruments on one day, to compare each with the rest."""

    def __init__(self, moves: Sequence[DayMove]) -> None:
        self._from_close = np.array([move.from_close for move in moves], float)
        self._from_open = np.array([move.from_open for move in moves], float)
        self._lost = np.array(["loss" in move.kinds for move in moves])
        self._unusual = np.array([not UNUSUAL_TRADING.isdisjoint(move.kinds) for move in moves])
        self._stretches = [move.stretch for move in moves]
        turbulent = [
            stretch.minutes
            if stretch and (unusual or stretch.range_ratio >= _TURBULENT)
            else range(0)
            for stretch, unusual in zip(self._stretches, self._unusual, strict=True)
        ]
        self._turbulent_from = np.array([minutes.start for minutes in turbulent])
        self._turbulent_until = np.array([minutes.stop for minutes in turbulent])

    def sharing(self, position: int, kind: str) -> Sharing | None:
        """Return how many other instruments shared the move behind an alert of this kind.

        `position` is the instrument's place in the moves that the market was made from. Return None
        if there are too few instruments to compare.
        """
        others = len(self._lost) - 1
        if others + 1 < FEWEST_INSTRUMENTS:
            return None
        moved_alike = self._moved_alike(position, kind)
        count = int(moved_alike.sum()) - int(moved_alike[position])
        if count >= max(_FEWEST_SHARING, _SHARED_PART * others):
            text = f"shared with {count:,} of {others:,} others"
            return Sharing(scope="shared", shared_with=count, others=others, text=text)
        text = "the fund's own" + (f", with {count:,} of {others:,} others" if count else "")
        return Sharing(scope="own", shared_with=count, others=others, text=text)

    def _moved_alike(self, position: int, kind: str) -> Mask:
        """Return a mask of the instruments that moved like the instrument at `position`.

        `kind` is the kind of that instrument's alert. For a loss, the moves from the last close are
        compared. For unusual trading, those from the open are, and a brief move also matches the
        instruments that were turbulent at the same time. For a split, none matches.
        """
        if kind == "split":
            return np.zeros_like(self._lost)
        if kind == "loss":
            return self._went_along(self._from_close, position, self._lost)
        same_net_move = self._went_along(self._from_open, position, self._unusual)
        stretch = self._stretches[position]
        if not (stretch and stretch.is_brief):
            return same_net_move
        # A brief move is also shared by all that were turbulent then, whatever their net move.
        minutes = stretch.minutes
        turbulent_then = (self._turbulent_from < minutes.stop) & (
            self._turbulent_until > minutes.start
        )
        own_move = self._from_open[position]
        is_like_theirs = (own_move * self._from_open > 0) & (
            abs(own_move) >= _PART_OF_THE_MOVE * abs(self._from_open)
        )
        shared: Mask = turbulent_then | (
            same_net_move if abs(own_move) >= _LEAST_MOVE else self._unusual & is_like_theirs
        )
        return shared

    def _went_along(self, moves: Floats, position: int, same_finding: Mask) -> Mask:
        """Return a mask of the instruments that moved the same way as the one at `position`.

        `moves` are in units of forecast volatility. A move counts if it is at least 1, and at least
        a third of the move at `position`. `same_finding` marks the instruments with the same sort
        of alert, which count too unless they moved the other way. If the move at `position` is
        under 1 or unknown, the result is just `same_finding`.
        """
        own_move = moves[position]
        if not abs(own_move) >= _LEAST_MOVE:  # the net move is small, or unknown (NaN)
            return same_finding
        along = np.sign(own_move) * moves
        went_along = along >= max(_LEAST_MOVE, _PART_OF_THE_MOVE * abs(own_move))
        moved_alike: Mask = went_along | (same_finding & ~(along < 0))
        return moved_alike
