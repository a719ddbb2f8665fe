"""Market or fund: whether the other instruments of a calendar shared a finding.

This is context. No verdict depends on it.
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
_TURBULENT = 2.0  # bars' ranges over the usual
_SHARED_PART, _FEWEST_SHARING = 1 / 3, 2
UNUSUAL_TRADING = frozenset({"downside", "abnormal", "short_event"})


class DayMove(NamedTuple):
    """Moves are in the instrument's own forecast volatility, and None without a forecast."""

    from_close: float | None
    from_open: float | None
    kinds: Collection[str]
    stretch: Stretch | None = None  # where it stood out most


class Market:
    def __init__(self, moves: Sequence[DayMove]) -> None:
        self._from_close = np.array([move.from_close for move in moves], float)
        self._from_open = np.array([move.from_open for move in moves], float)
        self._lost = np.array(["loss" in move.kinds for move in moves])
        self._unusual = np.array([not UNUSUAL_TRADING.isdisjoint(move.kinds) for move in moves])
        self._stretches = [move.stretch for move in moves]
        stirred = [
            one.minutes if one and (unusual or one.range_ratio >= _TURBULENT) else range(0)
            for one, unusual in zip(self._stretches, self._unusual, strict=True)
        ]
        self._stirred_from = np.array([minutes.start for minutes in stirred])
        self._stirred_until = np.array([minutes.stop for minutes in stirred])

    def sharing(self, position: int, kind: str) -> Sharing | None:
        """Of the finding of the instrument at that position."""
        others = len(self._lost) - 1
        if others + 1 < FEWEST_INSTRUMENTS:
            return None
        alike = self._alike(position, kind)
        count = int(alike.sum()) - int(alike[position])
        if count >= max(_FEWEST_SHARING, _SHARED_PART * others):
            text = f"shared with {count:,} of {others:,} others"
            return Sharing(scope="shared", shared_with=count, others=others, text=text)
        text = "the fund's own" + (f", with {count:,} of {others:,} others" if count else "")
        return Sharing(scope="own", shared_with=count, others=others, text=text)

    def _alike(self, position: int, kind: str) -> Mask:
        if kind == "split":
            return np.zeros_like(self._lost)
        if kind == "loss":
            return self._went_along(self._from_close, position, self._lost)
        alike = self._went_along(self._from_open, position, self._unusual)
        stretch = self._stretches[position]
        if not (stretch and stretch.is_brief):
            return alike
        # A flash is also shared by those stirred at that time, whatever the rest of the day did.
        minutes = stretch.minutes
        stirred = (self._stirred_from < minutes.stop) & (self._stirred_until > minutes.start)
        own = self._from_open[position]
        is_like_theirs = (own * self._from_open > 0) & (
            abs(own) >= _PART_OF_THE_MOVE * abs(self._from_open)
        )
        either: Mask = stirred | (
            alike if abs(own) >= _LEAST_MOVE else self._unusual & is_like_theirs
        )
        return either

    def _went_along(self, moves: Floats, position: int, same_finding: Mask) -> Mask:
        own = moves[position]
        if not abs(own) >= _LEAST_MOVE:  # the finding is not in the net move, or that is unknown
            return same_finding
        along = np.sign(own) * moves
        went_along = along >= max(_LEAST_MOVE, _PART_OF_THE_MOVE * abs(own))
        alike: Mask = went_along | (same_finding & ~(along < 0))
        return alike
