"""Works out how offered bars must be scaled to fit the stored series. Pure.

Days are indexes in the calendar. A day's factor is the log of its stored over its offered prices.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import accumulate, groupby, pairwise
from typing import NamedTuple

import numpy as np

from app.bars.days import count_bars
from app.bars.rows import VOLUME, open_and_close
from app.prices.actions import Action
from app.prices.jumps import LEAST_CHANGE
from detector.checks import Floats

SAME_SCALE = 0.0005  # two sources of one day differ by less
_BARS_TO_MEASURE = 6
_LARGEST_SCATTER = 0.02
_MISFIT, _LARGEST_MISFIT = 0.05, 0.005  # of a change, and in all
DAYS_OF_AN_EXPORT = 3  # fewer days on another scale are a correction

Grids = Mapping[int, Floats]  # oldest first


class Neighbours(NamedTuple):
    """What is stored outside the offered span."""

    close_before: float | None
    any_after: bool


class Fit(NamedTuple):
    factors: dict[int, float]  # of every offered day; 0 to take it as it is
    seam: tuple[int, float] | None  # the first day on a new scale, and the factor before it
    corrected: dict[int, float]  # the factors of stored days that the offer puts on its own scale


class _Effect(NamedTuple):
    day: int
    kind: str
    size: float  # in logs


def measure_factors(stored: Grids, offered: Grids) -> dict[int, float]:
    """Of the days in common whose prices differ by one steady factor, or agree."""
    factors = {}
    for day in sorted(stored.keys() & offered.keys()):
        ratios = np.log(stored[day][:, :VOLUME] / offered[day][:, :VOLUME]).ravel()
        ratios = np.sort(ratios[~np.isnan(ratios)])
        if len(ratios) >= VOLUME * _BARS_TO_MEASURE:
            low, middle, high = ratios[[len(ratios) // 10, len(ratios) // 2, -len(ratios) // 10]]
            if abs(middle) <= SAME_SCALE:
                factors[day] = 0.0
            elif high - low < min(abs(middle) / 2, _LARGEST_SCATTER):
                factors[day] = float(middle)
    return factors


def fit_scale(
    stored: Grids,
    offered: Grids,
    measured: Mapping[int, float],
    neighbours: Neighbours,
    actions: Sequence[tuple[int, Action]],
    *,
    restates: bool,
) -> Fit:
    """An offer that `restates` is the user's, and may put whole stored days on another scale."""
    corrected = list(_closing_a_jump(stored, measured, neighbours))
    factors = {day: 0.0 if day in corrected else factor for day, factor in measured.items()}
    anchors = [day for day in offered if day in factors]
    factors |= {day: factors[anchors[0]] for day in offered if day < anchors[0]}
    seam, is_adjusted = None, False
    for before, after in zip(anchors, [*anchors[1:], None], strict=True):
        days = [day for day in offered if before < day <= (math.inf if after is None else after)]
        change = (0.0 if after is None else factors[after]) - factors[before]
        steps: dict[int, float] = {}
        if days and abs(change) > SAME_SCALE:
            steps = _steps_at_actions(offered, [before, *days], change, actions)
            is_adjusted |= bool(steps)
            steps = steps or _step_at_jump(offered, [before, *days], change)
            if not steps and after is None:
                seam, is_adjusted = (days[0], factors[before]), True
            steps = steps or {days[0]: change}
        for day, moved in zip(days, accumulate(steps.get(day, 0.0) for day in days), strict=True):
            factors.setdefault(day, _unless_slight(factors[before] + moved))
    is_adjusted |= any(factors[day] for day in offered.keys() - stored.keys())
    if restates and _is_correction(stored, offered, measured, neighbours, is_adjusted):
        return Fit(
            dict.fromkeys(offered, 0.0), None, {day: one for day, one in measured.items() if one}
        )
    return Fit(factors, seam, {day: measured[day] for day in corrected})


def _closing_a_jump(
    stored: Grids, measured: Mapping[int, float], neighbours: Neighbours
) -> Iterator[int]:
    """Stored days that jumped off the series by just their factor were wrong, as if in pence."""
    last_close, last_factor = neighbours.close_before, 0.0
    for day in sorted(stored):
        opening, close = open_and_close(stored[day])
        factor = measured.get(day, 0.0)
        gap = math.log(opening / (last_close or opening))
        if abs(factor) > LEAST_CHANGE and not last_factor and _is_near(gap, factor):
            yield day
            close, factor = close / math.exp(factor), 0.0
        last_close, last_factor = close, factor


def _steps_at_actions(
    offered: Grids, days: list[int], change: float, actions: Sequence[tuple[int, Action]]
) -> dict[int, float]:
    """The factor's `change`, spread over the days of the actions that add up to it, if any do."""
    effects = []
    for eve, day in pairwise(days):
        close = open_and_close(offered[eve]).close
        for action in (action for index, action in actions if eve < index <= day):
            if math.isfinite(size := action.effect_on(close)):
                effects.append(_Effect(day, action.kind, size))
    # One of the two sources is adjusted: for the splits alone or for everything, up to some day.
    spans = [
        candidates[:count]
        for candidates in ([one for one in effects if one.kind == "split"], effects)
        for count in range(1, len(candidates) + 1)
    ]
    best = min(spans, key=lambda span: abs(abs(_total(span)) - abs(change)), default=[])
    total = _total(best)
    if not total or not accounts_for(abs(total), abs(change)):
        return {}
    by_day = groupby(best, key=lambda one: one.day)
    return {day: _total(own) * change / total for day, own in by_day}


def accounts_for(effect: float, change: float) -> bool:
    """Up to rounding, and closes that differ between sources."""
    return abs(effect - change) < SAME_SCALE + min(_MISFIT * abs(change), _LARGEST_MISFIT)


def _total(effects: Iterable[_Effect]) -> float:
    return sum(one.size for one in effects)


def _step_at_jump(offered: Grids, days: list[int], change: float) -> dict[int, float]:
    """The offer's own jump may take it onto the stored scale."""
    for eve, day in pairwise(days):
        gap = math.log(open_and_close(offered[day]).open / open_and_close(offered[eve]).close)
        if abs(change) > LEAST_CHANGE and _is_near(gap, -change):
            return {day: change}
    return {}


def _is_correction(
    stored: Grids,
    offered: Grids,
    measured: Mapping[int, float],
    neighbours: Neighbours,
    is_adjusted: bool,
) -> bool:
    """It is only a day or two, or else it leaves no stored bar on the old scale beside its own."""
    rescaled = [day for day, factor in measured.items() if factor]
    if len(rescaled) < DAYS_OF_AN_EXPORT and not is_adjusted:
        return True
    first, last = measured[min(measured)], measured[max(measured)]
    leaves_seam = (first and neighbours.close_before) or (last and neighbours.any_after)
    return not leaves_seam and all(
        day in offered and count_bars(offered[day]) >= count_bars(stored[day])
        for day in stored
        if min(rescaled) <= day <= max(rescaled)
    )


def _is_near(gap: float, size: float) -> bool:
    return abs(gap - size) < abs(size) / 2


def _unless_slight(factor: float) -> float:
    return factor if abs(factor) > SAME_SCALE else 0.0
