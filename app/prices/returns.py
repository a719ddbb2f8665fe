"""A run of days as the risk forecast sees them: sessions, and gaps net of what explains them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from app.bars.bad_ticks import without_bad_ticks
from app.bars.rows import VOLUME
from app.prices.actions import Action, ratio_text
from app.prices.days import Day, stacked_by_hours
from app.prices.jumps import assumed_splits
from app.risk.forecast import FEWEST_DAYS, WINDOW_DAYS, Variances, variances
from app.risk.sessions import Sessions, measure_sessions
from detector.checks import Floats
from detector.scale import median

# A day needs its own window, the window of the day before, and the close before that one.
DAYS_NEEDED = WINDOW_DAYS + 2
_QUIET_SESSION = 3  # times the window's median


class WindowReading(NamedTuple):
    """What the window that ends on a day says."""

    assumed_split: float  # for that day's gap; 1 if none
    variances: Variances | None  # None with too few days


class Prices:
    """Each day must follow the one before it in the list, with no day of bars between them."""

    def __init__(self, days: Sequence[Day]) -> None:
        self.days = days
        self.sessions = _measured(days)
        self.gaps = np.append(0.0, np.log(self.sessions.opens[1:] / self.sessions.closes[:-1]))
        self.action_notes: dict[int, list[str]] = {}
        self._may_hide_split = np.ones(len(days), dtype=bool)
        self._nights = np.array([day.since_last for day in days])
        self._outlooks: dict[int, WindowReading] = {}
        for position, day in enumerate(days):
            if not self.has_last_close(position):
                self.gaps[position] = 0.0
            elif day.actions:
                self._take_out(position, day.actions)

    def has_last_close(self, position: int) -> bool:
        """A price from over a window ago is no last close, and is more likely a mistyped date."""
        return position > 0 and self.days[position].since_last <= WINDOW_DAYS

    def outlook(self, position: int) -> WindowReading:
        """Reads no day after `position`."""
        if position not in self._outlooks:
            window = slice(max(position + 1 - WINDOW_DAYS, 0), position + 1)
            gaps = self.gaps[window]
            splits = np.where(self._may_hide_split[window], assumed_splits(gaps), 1.0)
            daily_gaps = (gaps + np.log(splits)) / np.sqrt(self._nights[window])
            squares = self.sessions.squared_ranges[window], self.sessions.squared_returns[window]
            parts = variances(*squares, daily_gaps) if len(gaps) >= FEWEST_DAYS else None
            self._outlooks[position] = WindowReading(float(splits[-1]), parts)
        return self._outlooks[position]

    def was_quiet(self, position: int) -> bool:
        variation = self.sessions.squared_ranges[max(position + 1 - WINDOW_DAYS, 0) : position + 1]
        return bool(variation[-1] <= _QUIET_SESSION * median(variation))

    def _take_out(self, position: int, actions: Sequence[Action]) -> None:
        """Restates the last close as if it had been on the far side of each action."""
        opening, last_close = self.sessions.opens[position], self.sessions.closes[position - 1]
        notes = self.action_notes[position] = []
        for kind, value in ((action.kind, action.value) for action in actions):
            if kind == "distribution" and value >= last_close:
                notes.append(f"A distribution of {value:g} is ignored: it is over the last close.")
            elif kind == "distribution":
                last_close -= value
                notes.append(f"A distribution of {value:g} is taken out of the return.")
            elif value == 1:
                self._may_hide_split[position] = False
                notes.append("It was entered that there was no split.")
            elif abs(math.log(opening * value / last_close)) < abs(math.log(opening / last_close)):
                last_close /= value
                self._may_hide_split[position] = False
                notes.append(f"A {ratio_text(value)} split is taken out of the return.")
            else:  # taking it out of adjusted prices would make up a crash
                notes.append(f"The prices show no {ratio_text(value)} split: they may be adjusted.")
        self.gaps[position] = math.log(opening / last_close)


def _measured(days: Sequence[Day]) -> Sessions:
    columns: Floats = np.empty((len(Sessions._fields), len(days)))
    for _, rows, grids in stacked_by_hours(days):
        columns[:, rows] = measure_sessions(*without_bad_ticks(grids).transpose(2, 0, 1)[:VOLUME])
    return Sessions(*columns)
