"""Removes the effect of splits and distributions from an overnight gap that really shows them.

A reported split is not removed if the price did not move by about its ratio.
"""

import datetime as dt
import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

from app.prices.actions import BY_HAND, RESCALING, Action, ratio_text
from app.prices.days import Day
from app.prices.jumps import is_jump

_TOO_SMALL_TO_SEE = 2  # median daily moves: an ordinary gap can hide an action of this size
_OVERSHOOT = 0.25  # the share of a payout that may be left as a rise once it is taken out
_LEFT_OVER = 1 / 3  # an action that leaves less than this share of a gap explains the gap
_DATES_BY_RECORD_DAY = "sina"  # this vendor's splits may show in prices a day after their date

# What became of a split or distribution. applied: it was taken out of the gap. in_prices: the
# stored prices are already adjusted for it. unseen: the prices do not show it. due: they do not
# show it yet, and it is looked for at the next open.
Ruling = Literal["applied", "in_prices", "unseen", "due"]


class Adjustment(NamedTuple):
    """An overnight gap net of splits and distributions, and whether each of them was taken out."""

    gap: float  # in logs, net of what was applied
    rulings: tuple[tuple[Action, Ruling], ...] = ()

    def ruled(self, ruling: Ruling) -> list[Action]:
        """Return the splits and distributions that got the decision `ruling`, such as "applied"."""
        return [action for action, action_ruling in self.rulings if action_ruling == ruling]

    @property
    def splits(self) -> list[Action]:
        """Return the splits that were taken out of the overnight gap."""
        return [action for action in self.ruled("applied") if action.kind == "split"]


def source_of(action: Action) -> str:
    """Return who reported a split or distribution. An action without a source is the user's."""
    return getattr(action, "source", BY_HAND)


def adjust(
    gap: float, last_close: float, eve: Day, day: Day, usual_move: float, due: Sequence[Action]
) -> Adjustment:
    """Remove from an overnight log `gap` the splits and distributions that the gap really shows.

    Return the remaining gap, and whether each action was removed. The largest action is tried
    first. `eve` is the previous day with bars. `usual_move` is the median daily move, scaled to the
    number of days that the gap spans. `due` holds splits dated on the previous day that its prices
    did not show, which are tried again here.
    """
    actions = [*due, *day.actions]
    effects = _effects(actions, last_close, eve)
    # If our prices rose against the vendor's by just the action, they were adjusted for it.
    adjusted_by = math.log(day.quote_factor / eve.quote_factor)
    rulings: dict[int, Ruling] = {}
    for position in sorted(range(len(actions)), key=lambda k: -abs(effects[k])):
        action, effect = actions[position], effects[position]
        if abs(adjusted_by - effect) < abs(effect) / 2:
            rulings[position], adjusted_by = "in_prices", adjusted_by - effect
        elif _is_borne_out(action, gap, effect, usual_move):
            rulings[position], gap = "applied", gap + effect
        else:
            rulings[position] = "due" if may_show_a_day_late(action, day.date) else "unseen"
    return Adjustment(gap, tuple((action, rulings[k]) for k, action in enumerate(actions)))


def describe_ruling(action: Action, ruling: Ruling) -> str:
    """Return a sentence that tells the user whether a split or payout was applied to a return."""
    what = f"A distribution of {action.value:g}"
    if source_of(action) == RESCALING:
        what = f"A change of price scale by a factor of {1 / action.value:.4g}"
    elif action.kind == "split":
        what = f"A {ratio_text(action.value)} split"
    if action.kind == "split" and action.value == 1:
        return "It was entered that there was no split."
    return {
        "applied": f"{what} is taken out of the return.",
        "in_prices": f"{what} is not taken out: the stored prices are adjusted for it.",
        "due": f"{what} does not show yet, and is looked for at the next open.",
        "unseen": f"{what} on {action.date} (source: {source_of(action)}) was not applied, as the "
        "prices do not show it. They may be adjusted, or its size or date may be wrong.",
    }[ruling]


def _effects(actions: Sequence[Action], last_close: float, previous_day: Day) -> list[float]:
    """Return the amount that each split or distribution adds back to the overnight log gap.

    A vendor states cash on the scale of its own quotes, which may differ from the stored scale.
    """
    effects = []
    for action in actions:
        unit = previous_day.quote_factor if source_of(action) == previous_day.quoted_by else 1.0
        effects.append(effect := action.effect_on(last_close / unit))
        last_close /= math.exp(effect) if math.isfinite(effect) else 1
    return effects


def _is_borne_out(action: Action, gap: float, effect: float, usual_move: float) -> bool:
    """Return whether the overnight log `gap` really shows this split or distribution.

    `effect` is the fall in log price that the action should cause, and `usual_move` is the median
    daily move. An effect of up to two usual moves is always accepted, as it cannot be seen.

    Otherwise removing the effect must narrow the gap, and must not turn a payout into a clear gain.
    Nor may it leave a split-sized gap the other way, unless it explains two thirds of the gap.
    """
    if abs(effect) <= _TOO_SMALL_TO_SEE * usual_move:
        return True
    net = gap + effect
    if action.kind == "distribution" and net > max(usual_move, _OVERSHOOT * effect):
        return False
    if abs(net) < _LEFT_OVER * abs(gap):
        return True  # the rest may be a crash, and raises a split alert if it is a jump
    return abs(net) < abs(gap) and not (net * gap < 0 and is_jump(net, usual_move))


def may_show_a_day_late(action: Action, day: dt.date) -> bool:
    """Return whether the action is a split dated `day` that prices may show only a day later.

    That holds only for splits from the vendor Sina, which dates them by their record day.
    """
    is_dated_so = source_of(action) == _DATES_BY_RECORD_DAY and action.date == day
    return action.kind == "split" and is_dated_so
