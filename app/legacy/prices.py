"""Keeps earlier releases' functions and classes for splits, distributions and jumps working."""

import datetime as dt
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from app.markets.instruments import Instrument
from app.prices import returns
from app.prices.action_store import actions_of_each
from app.prices.actions import Action
from app.prices.adjusting import describe_ruling
from app.prices.jumps import LEAST_JUMP, fit_ratio
from app.risk.forecast import Variances
from detector.checks import Floats


def actions_between(
    connection: sa.Connection, instrument: Instrument, first: dt.date, last: dt.date
) -> list[Action]:
    """Return an instrument's splits and distributions between two dates."""
    actions_by_instrument = actions_of_each(connection, [instrument.id], first, last)
    return [action.plain() for action in actions_by_instrument[instrument.id]]


def assumed_splits(gaps: Floats) -> Floats:
    """Return the split ratio that each overnight gap suggests, in new shares per old share.

    `gaps` are log returns. The ratio is 1 for a small gap, and where no single usual ratio fits.

    >>> assumed_splits(np.log([1.004, 0.501, 0.55, 0.98, 9.9])).tolist()
    [1.0, 2.0, 1.0, 1.0, 0.1]
    """
    ratios, jumps = np.ones(len(gaps)), np.abs(gaps) >= LEAST_JUMP
    for day in np.flatnonzero(jumps).tolist():
        ratios[day] = fit_ratio(gaps[day], gaps[~jumps]).sole_ratio or 1.0
    return ratios


class Outlook(NamedTuple):
    """A day's stock split as guessed from its prices, and the variances of its risk forecast.

    `assumed_split` is in new shares per old share, and is 1 if no split was guessed.
    """

    assumed_split: float
    variances: Variances | None


class Prices(returns.Prices):
    """An instrument's daily returns, with the methods that release 1.1's `Prices` class had."""

    def outlook(self, position: int) -> Outlook:
        """Return the split ratio guessed from a day's prices, and its risk forecast's variances.

        `position` is the day's index in `days`. The ratio is 1 if no split was guessed.
        """
        reading = self.day_return(position)
        ratio = reading.jump.assumed_ratio if reading and reading.jump else None
        return Outlook(ratio or 1.0, self.variances(position))

    def was_quiet(self, position: int) -> bool:
        reading = self.day_return(position)
        return reading is not None and reading.was_quiet

    @property
    def gaps(self) -> Floats:
        """Return each day's overnight gap in logs, net of splits and payouts, or 0 if unknown."""
        readings = map(self.day_return, range(len(self.days)))
        return np.array([reading.adjustment.gap if reading else 0.0 for reading in readings])

    @property
    def action_notes(self) -> dict[int, list[str]]:
        """Return sentences on how each split or distribution was allowed for in the returns.

        They are keyed by their day's index in `days`.
        """
        return {
            position: [describe_ruling(*ruled) for ruled in reading.adjustment.rulings]
            for position, day in enumerate(self.days)
            if day.actions and (reading := self.day_return(position))
        }
