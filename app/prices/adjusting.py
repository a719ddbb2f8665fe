"""Takes a night's splits and distributions out of its gap, if the prices bear them out."""

import datetime as dt
import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

from app.prices.actions import BY_HAND, RESCALING, Action, ratio_text
from app.prices.days import Day
from app.prices.jumps import is_jump

_TOO_SMALL_TO_SEE = 2  # median daily moves: an ordinary gap can hide an action of this size
_OVERSHOOT = 0.25  # of a payout
_LEFT_OVER = 1 / 3  # of a gap
_DATES_BY_RECORD_DAY = "sina"  # so the price may move at the next open

Ruling = Literal["applied", "in_prices", "unseen", "due"]  # due: looked for at the next open


class Adjustment(NamedTuple):
    gap: float  # in logs, net of what was applied
    rulings: tuple[tuple[Action, Ruling], ...] = ()

    def ruled(self, ruling: Ruling) -> list[Action]:
        return [action for action, own in self.rulings if own == ruling]

    @property
    def splits(self) -> list[Action]:
        return [action for action in self.ruled("applied") if action.kind == "split"]


def source_of(action: Action) -> str:
    return getattr(action, "source", BY_HAND)


def adjust(
    gap: float, last_close: float, eve: Day, day: Day, usual_move: float, due: Sequence[Action]
) -> Adjustment:
    """`usual_move` is for a night of this length. `due` are splits that the eve did not show."""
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


def _effects(actions: Sequence[Action], last_close: float, eve: Day) -> list[float]:
    """What each adds to the log gap. A vendor's cash is on the scale of its own quotes."""
    effects = []
    for action in actions:
        unit = eve.quote_factor if source_of(action) == eve.quoted_by else 1.0
        effects.append(effect := action.effect_on(last_close / unit))
        last_close /= math.exp(effect) if math.isfinite(effect) else 1
    return effects


def _is_borne_out(action: Action, gap: float, effect: float, usual_move: float) -> bool:
    """It narrows the gap, and does not turn it into a jump the other way, or a payout a gain."""
    if abs(effect) <= _TOO_SMALL_TO_SEE * usual_move:
        return True
    net = gap + effect
    if action.kind == "distribution" and net > max(usual_move, _OVERSHOOT * effect):
        return False
    if abs(net) < _LEFT_OVER * abs(gap):
        return True  # what is left may be a crash, and is asked about if it is a jump
    return abs(net) < abs(gap) and not (net * gap < 0 and is_jump(net, usual_move))


def may_show_a_day_late(action: Action, day: dt.date) -> bool:
    """Whether this is a split of that day which the prices may show only at the next open."""
    is_dated_so = source_of(action) == _DATES_BY_RECORD_DAY and action.date == day
    return action.kind == "split" and is_dated_so
