"""Works out how incoming (`offered`) bars must be scaled to fit the stored series.

Two sources can differ by a steady factor, as when only one is adjusted for a split. A day's scale
factor is log(stored prices / incoming prices), so 0 means that both are on one scale. Days are
indexes in the calendar. Nothing here reads or writes stored state.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import accumulate, groupby, pairwise
from typing import Literal, NamedTuple

import numpy as np

from app.bars.days import count_bars
from app.bars.rows import VOLUME, open_and_close
from app.prices.actions import RESCALING, Action
from app.prices.adjusting import source_of
from app.prices.jumps import LEAST_CHANGE, LEAST_JUMP
from detector.checks import Floats

SAME_SCALE = 0.0005  # two sources on one scale differ by less than this, in logs
_BARS_TO_MEASURE = 6
_LARGEST_SCATTER = 0.02
_MISFIT, _LARGEST_MISFIT = 0.05, 0.005  # as a share of the change, and at most, in logs
DAYS_OF_AN_EXPORT = 3  # fewer days on another scale are a correction

Grids = Mapping[int, Floats]  # each day's (bars, fields) array, oldest day first


class Neighbours(NamedTuple):
    """The last stored close before a batch of incoming bars, and whether stored bars follow it."""

    close_before: float | None
    any_after: bool


class Fit(NamedTuple):
    """The factors that put each day of incoming bars on the same scale as the stored prices.

    Scales differ when, for example, only one of the two is adjusted for a split.
    """

    factors: dict[int, float]  # in logs, for every incoming day; 0 stores it unconverted
    seam: tuple[int, float] | None  # the first day on a new scale, and the factor before it
    corrected: dict[int, float]  # the factors of stored days that move to the incoming scale


class _Effect(NamedTuple):
    """The fall in log price that one split or distribution causes on its day."""

    day: int
    kind: str
    size: float  # in logs


class _Steps(NamedTuple):
    """The days on which the ratio of stored to incoming prices changes, by how much, and why."""

    sizes: dict[int, float]  # by day, in logs
    cause: Literal["no_change", "actions", "jump", "unexplained"]


def measure_factors(stored: Grids, offered: Grids) -> dict[int, float]:
    """Return log(stored price / incoming price) for each day that both sets of bars have.

    A day whose prices agree gets 0. A day is left out if it has too few bars in common, or if its
    prices do not differ by one steady factor.
    """
    factors = {}
    for day in sorted(stored.keys() & offered.keys()):
        ours, theirs = np.log(stored[day][:, :VOLUME]), np.log(offered[day][:, :VOLUME])
        in_both = ~np.isnan(ours - theirs)
        if in_both.sum() >= VOLUME * _BARS_TO_MEASURE:
            ours, theirs = ours[in_both], theirs[in_both]
            middle, scatter = _middle_and_spread(ours - theirs)
            if abs(middle) <= SAME_SCALE:
                factors[day] = 0.0
            elif scatter < min(abs(middle) / 2, _LARGEST_SCATTER, _allowed_scatter(ours, theirs)):
                factors[day] = middle
    return factors


def _middle_and_spread(values: Floats) -> tuple[float, float]:
    """Return the median of `values`, and the width of the range that holds 80% of them."""
    count = len(values)
    low, middle, high = np.sort(values)[[count // 10, count // 2, -count // 10]]
    return float(middle), float(high - low)


def _allowed_scatter(*versions: Floats) -> float:
    """Return how much two versions of a day's log prices may vary apart and still be one day.

    A stale feed does not follow the day's moves, so its ratio to the true prices varies as much as
    they do. Half of that is allowed, plus the smallest step between two prices, for rounding.
    """
    spread = max(_middle_and_spread(prices)[1] for prices in versions)
    step = max(min(np.diff(np.unique(prices)).tolist(), default=0.0) for prices in versions)
    return float(spread / 2 + step + SAME_SCALE)


def fit_scale(
    stored: Grids,
    offered: Grids,
    measured: Mapping[int, float],
    neighbours: Neighbours,
    actions: Sequence[tuple[int, Action]],
    *,
    restates: bool,
) -> Fit:
    """Decide by what factor each incoming (`offered`) day is scaled to join the stored series.

    `measured` is log(stored / incoming price) on the days that both have, and must hold a value
    other than 0. `actions` pairs each known split or distribution with its day.

    The stored scale is normally kept. `restates` says that the incoming bars are meant to replace
    stored ones, as a user's file is. They may then be taken as a correction, which puts whole
    stored days on the incoming scale.
    """
    is_adjusted_too = _may_share_the_first_scale(stored, measured, neighbours, actions)
    close_before = None if is_adjusted_too else neighbours.close_before
    misscaled = {
        day: measured[day] for day in _misscaled_days(stored, measured, close_before, actions)
    }
    common_factors = dict(measured) | dict.fromkeys(misscaled, 0.0)
    factors, seam, changes_at_action = _extend_factors(offered, common_factors, actions)

    converts_new_days = any(factors[day] for day in offered.keys() - stored.keys())
    is_adjusted = changes_at_action or seam is not None or converts_new_days
    if restates and _is_correction(stored, offered, measured, neighbours, is_adjusted):
        corrected = {day: factor for day, factor in measured.items() if factor}
        return Fit(dict.fromkeys(offered, 0.0), None, corrected)
    return Fit(factors, seam, misscaled)


def _extend_factors(
    offered: Grids, common_factors: Mapping[int, float], actions: Sequence[tuple[int, Action]]
) -> tuple[dict[int, float], tuple[int, float] | None, bool]:
    """Work out log(stored / incoming price) for every incoming day, from the days that both have.

    `common_factors` holds that factor for those days. Earlier days take the first of them. After
    the last, the factor drops to 0, so that the newest prices are stored as quoted.

    Three things are returned. The first is the factors by day. The second is (day, factor before
    it) if no split, payout or price jump explains the drop to 0, and otherwise None. The third is
    whether splits or payouts explain any change of factor.
    """
    factors = dict(common_factors)
    common_days = [day for day in offered if day in common_factors]
    for day in offered:
        if day < common_days[0]:
            factors[day] = factors[common_days[0]]

    seam, changes_at_action = None, False
    for start, end in zip(common_days, [*common_days[1:], None], strict=True):
        if end is None:
            days, end_factor = [day for day in offered if start < day], 0.0
        else:
            days, end_factor = [day for day in offered if start < day <= end], factors[end]
        steps = _place_change(offered, start, days, end_factor - factors[start], actions)
        if steps.cause == "actions":
            changes_at_action = True
        elif steps.cause == "unexplained" and end is None:
            seam = min(steps.sizes), factors[start]
        changes_so_far = accumulate(steps.sizes.get(day, 0.0) for day in days)
        for day, change in zip(days, changes_so_far, strict=True):
            factors.setdefault(day, _zero_if_slight(factors[start] + change))
    return factors, seam, changes_at_action


def _place_change(
    offered: Grids,
    start: int,
    days: list[int],
    change: float,
    actions: Sequence[tuple[int, Action]],
) -> _Steps:
    """Decide on which of `days` the ratio of stored to incoming prices changed, and why.

    The log ratio is known to move by `change` in all, some time after day `start`. Days with splits
    and distributions are tried first, and then a day on which the incoming prices jump. If neither
    explains the change, all of it is put on a day with a reported split of another size, or else
    on the first of the days.
    """
    if not days or abs(change) <= SAME_SCALE:
        return _Steps({}, "no_change")
    if sizes := _steps_at_actions(offered, [start, *days], change, actions):
        return _Steps(sizes, "actions")
    if sizes := _step_at_jump(offered, [start, *days], change):
        return _Steps(sizes, "jump")
    return _Steps({_day_of_a_split(days, change, actions) or days[0]: change}, "unexplained")


def _day_of_a_split(
    days: list[int], change: float, actions: Sequence[tuple[int, Action]]
) -> int | None:
    """Return the one of `days` with the reported split whose size is nearest to `change`, or None.

    A vendor that has rescaled its prices by a tenth or more has probably misstated only the size of
    that split. `change` is in logs.
    """
    misfits = [
        (abs(abs(math.log(action.value)) - abs(change)), day)
        for day, action in actions
        if day in days and action.kind == "split" and action.value != 1
        if source_of(action) != RESCALING
    ]
    return min(misfits)[1] if misfits and abs(change) > LEAST_CHANGE else None


def _may_share_the_first_scale(
    stored: Grids,
    measured: Mapping[int, float],
    neighbours: Neighbours,
    actions: Sequence[tuple[int, Action]],
) -> bool:
    """Return whether the source may have adjusted the day before its bars, like their first day.

    If so, a gap between those two days does not show that the first is on a wrong scale. It may
    have if later splits explain the first day's factor, or if the first three days have that
    factor and the gap is small enough to be real.
    """
    first = min(stored)
    factor = measured.get(first, 0.0)
    if _later_splits_explain(first, factor, actions):
        return True
    opening = open_and_close(stored[first]).open
    gap = math.log(opening / (neighbours.close_before or opening))
    sharing = sum(accounts_for(other, factor) for other in [*measured.values()][:DAYS_OF_AN_EXPORT])
    return sharing >= DAYS_OF_AN_EXPORT and abs(gap) < LEAST_JUMP


def _later_splits_explain(day: int, factor: float, actions: Sequence[tuple[int, Action]]) -> bool:
    """Return whether a day's stored and incoming prices differ only because of later splits.

    If a 2-for-1 split follows `day`, a source that adjusts for it quotes that day at half the
    stored price. `factor`, which is log(stored / incoming price), is then log(2).
    """
    splits = [action for on, action in actions if on > day and action.kind == "split"]
    return accounts_for(sum(math.log(split.value) for split in splits), factor)


def _misscaled_days(
    stored: Grids,
    measured: Mapping[int, float],
    close_before: float | None,
    actions: Sequence[tuple[int, Action]],
) -> Iterator[int]:
    """Yield the stored days that are on a wrong price scale, as when quoted in pence for pounds.

    Such a day jumps away from the previous close by about the factor (`measured`) by which it
    differs from the incoming bars. So does the day of a split that later splits cancel, but there
    the known splits explain the factors of both that day and the day before.
    """
    last_close, last_factor, last_day = close_before, 0.0, min(stored) - 1
    for day in sorted(stored):
        opening, close = open_and_close(stored[day])
        factor = measured.get(day, 0.0)
        gap = math.log(opening / (last_close or opening))
        steps_away = abs(factor) > LEAST_CHANGE and not last_factor and _is_near(gap, factor)
        if steps_away and not (
            _later_splits_explain(day, factor, actions)
            and _later_splits_explain(last_day, last_factor, actions)
        ):
            yield day
            close, factor = close / math.exp(factor), 0.0
        last_close, last_factor, last_day = close, factor, day


def _steps_at_actions(
    offered: Grids, days: list[int], change: float, actions: Sequence[tuple[int, Action]]
) -> dict[int, float]:
    """Find the splits and payouts that explain a change in the ratio of stored to incoming prices.

    `change` is in logs, and happened after the first of `days`. Return the part of it that falls on
    each action's day, or an empty dict if the actions do not add up to it.
    """
    effects = []
    for previous_day, day in pairwise(days):
        close = open_and_close(offered[previous_day]).close
        for action in (action for index, action in actions if previous_day < index <= day):
            if math.isfinite(size := action.effect_on(close)):
                effects.append(_Effect(day, action.kind, size))
    # One of the two sources is adjusted: for the splits alone or for everything, up to some day.
    spans = [
        candidates[:count]
        for candidates in ([effect for effect in effects if effect.kind == "split"], effects)
        for count in range(1, len(candidates) + 1)
    ]
    best = min(spans, key=lambda span: abs(abs(_total(span)) - abs(change)), default=[])
    total = _total(best)
    if not total or not accounts_for(abs(total), abs(change)):
        return {}
    by_day = groupby(best, key=lambda effect: effect.day)
    return {day: _total(day_effects) * change / total for day, day_effects in by_day}


def accounts_for(effect: float, change: float) -> bool:
    """Return whether the price `effect` of splits or payouts is about equal to `change`.

    Both are in logs, and `change` is a measured shift between two sources' prices. The tolerance
    allows for rounding, and for closes that differ between sources.
    """
    return abs(effect - change) < SAME_SCALE + min(_MISFIT * abs(change), _LARGEST_MISFIT)


def _total(effects: Iterable[_Effect]) -> float:
    return sum(effect.size for effect in effects)


def _step_at_jump(offered: Grids, days: list[int], change: float) -> dict[int, float]:
    """Find the day whose overnight gap explains a change in the ratio of stored to incoming prices.

    `change` is in logs, and must be over 0.1 in size. The incoming (`offered`) prices must gap by
    about -`change`. Return {day: change}, or an empty dict if there is no such day.
    """
    for previous_day, day in pairwise(days):
        gap = math.log(
            open_and_close(offered[day]).open / open_and_close(offered[previous_day]).close
        )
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
    """Return whether incoming bars should overwrite stored bars that differ by a steady factor.

    Otherwise they are converted to the stored scale. They overwrite if only a day or two differ and
    nothing suggests that one source is adjusted for splits or payouts (`is_adjusted`). They also do
    if no stored bar would stay on the old scale, among the replaced days or next to them.
    """
    rescaled = [day for day, factor in measured.items() if factor]
    if len(rescaled) < DAYS_OF_AN_EXPORT and not is_adjusted:
        return True
    first_factor, last_factor = measured[min(measured)], measured[max(measured)]
    if first_factor and neighbours.close_before:
        return False  # the stored day before would stay on the old scale
    if last_factor and neighbours.any_after:
        return False  # the stored days after would stay on the old scale
    return all(
        day in offered and count_bars(offered[day]) >= count_bars(stored[day])
        for day in stored
        if min(rescaled) <= day <= max(rescaled)
    )


def _is_near(gap: float, size: float) -> bool:
    """Return whether `gap` differs from `size` by less than half of `size`."""
    return abs(gap - size) < abs(size) / 2


def _zero_if_slight(factor: float) -> float:
    return factor if abs(factor) > SAME_SCALE else 0.0
