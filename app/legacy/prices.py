"""What earlier releases had for splits, distributions and jumps."""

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
    found = actions_of_each(connection, [instrument.id], first, last)
    return [action.plain() for action in found[instrument.id]]


def assumed_splits(gaps: Floats) -> Floats:
    """New shares per old one for each log gap of a window: 1 where no one ratio fits.

    >>> assumed_splits(np.log([1.004, 0.501, 0.55, 0.98, 9.9])).tolist()
    [1.0, 2.0, 1.0, 1.0, 0.1]
    """
    ratios, jumps = np.ones(len(gaps)), np.abs(gaps) >= LEAST_JUMP
    for day in np.flatnonzero(jumps).tolist():
        ratios[day] = fit_ratio(gaps[day], gaps[~jumps]).sole_ratio or 1.0
    return ratios


class Outlook(NamedTuple):
    assumed_split: float
    variances: Variances | None


class Prices(returns.Prices):
    """Today's answers, under 1.1's names."""

    def outlook(self, position: int) -> Outlook:
        reading = self.day_return(position)
        ratio = reading.jump.assumed_ratio if reading and reading.jump else None
        return Outlook(ratio or 1.0, self.variances(position))

    def was_quiet(self, position: int) -> bool:
        reading = self.day_return(position)
        return reading is not None and reading.was_quiet

    @property
    def gaps(self) -> Floats:
        readings = map(self.day_return, range(len(self.days)))
        return np.array([one.adjustment.gap if one else 0.0 for one in readings])

    @property
    def action_notes(self) -> dict[int, list[str]]:
        return {
            position: [describe_ruling(*ruled) for ruled in reading.adjustment.rulings]
            for position, day in enumerate(self.days)
            if day.actions and (reading := self.day_return(position))
        }
