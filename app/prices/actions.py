"""Defines corporate actions: splits and distributions, which move a price without gain or loss."""

import datetime as dt
import math
import re
from collections.abc import Iterable
from contextlib import suppress
from fractions import Fraction
from typing import Literal, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from app.core.errors import InvalidInput, describe_invalid

ActionKind = Literal["split", "distribution"]
BY_HAND = "user"
RESCALING = "rescaling"  # the source of a "split" that is a measured change of price scale
_LARGEST_RATIO = 10_000


class Action(BaseModel):
    """A split or a cash distribution of one instrument on one date."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    date: dt.date = Field(
        description="The first day that trades after the split or without the payout."
    )
    kind: ActionKind
    value: float = Field(
        ge=0,
        description="A split: new shares per old one, so 2 for 2-for-1, 0.1 for 1-for-10, and 1 "
        "for 'there was none'. A distribution: cash per share, in the prices' currency and unit.",
        examples=[2],
    )

    @model_validator(mode="after")
    def _plausible_ratio(self) -> Self:
        if self.kind == "split" and not 1 / _LARGEST_RATIO <= self.value <= _LARGEST_RATIO:
            raise ValueError(f"a split is from 1:{_LARGEST_RATIO} to {_LARGEST_RATIO}:1")
        return self

    def effect_on(self, last_close: float) -> float:
        """Return the fall in log price that this split or distribution causes from `last_close`.

        A 2-for-1 split gives log(2). A distribution of the whole price or more gives infinity.
        """
        if self.kind == "split":
            return math.log(self.value)
        return -math.log1p(-self.value / last_close) if self.value < last_close else math.inf

    def plain(self) -> "Action":
        """Return a copy with only the date, kind and value, without a subclass's fields."""
        return Action(date=self.date, kind=self.kind, value=self.value)


def new_action(day: dt.date, kind: ActionKind, value: float) -> Action:
    """Return a validated split or distribution, or raise `InvalidInput` with the reason."""
    try:
        return Action.model_validate({"date": day, "kind": kind, "value": value})
    except ValidationError as error:
        raise InvalidInput(f"Bad {kind}. {describe_invalid(error.errors())}.") from None


def parse_ratio(text: str) -> float:
    """Parse a split ratio as a user writes it, and return new shares per old share.

    >>> parse_ratio("2:1"), parse_ratio("1-for-10"), parse_ratio("1.5")
    (2.0, 0.1, 1.5)
    """
    match = re.fullmatch(r"(\d+(?:\.\d+)?)(?:\W*(?::|/|for)\W*(\d+(?:\.\d+)?))?", text.strip())
    if match is None or not float(match[2] or 1):
        raise InvalidInput(f"{text[:40]!r} is not a ratio. Write NEW:OLD, such as 2:1 or 1:10.")
    return float(match[1]) / float(match[2] or 1)


def ratio_text(ratio: float, joint: str = "-for-") -> str:
    """Format a split's new shares per old share as two whole numbers with `joint` between them.

    >>> ratio_text(1.5), ratio_text(0.1, ":")
    ('3-for-2', '1:10')
    """
    new, old = Fraction(ratio).limit_denominator(_LARGEST_RATIO).as_integer_ratio()
    return f"{new}{joint}{old}"


class StoredAction(Action):
    """A stored split or distribution, with the source that reported it."""

    source: str = Field(description="`user`, `file`, `rescaling`, or the vendor that reported it.")


class ActionKnowledge(NamedTuple):
    """The dates for which a vendor has reported all of an instrument's splits and distributions.

    They run from `first` to `last`. `awaited_from` is the first date for which the vendor was asked
    and failed to answer.
    """

    first: dt.date | None = None
    last: dt.date | None = None
    awaited_from: dt.date | None = None

    def covers(self, day: dt.date) -> bool:
        """Return whether the vendor has reported all splits and distributions of `day`."""
        return self.first is not None and self.last is not None and self.first <= day <= self.last

    def awaits(self, day: dt.date) -> bool:
        """Return whether a failed request to the vendor left `day`'s splits and payouts unknown."""
        return self.awaited_from is not None and day >= self.awaited_from and not self.covers(day)


def vendor_actions(reported: Iterable[tuple[dt.date, ActionKind, float]]) -> list[Action]:
    """Merge a vendor's (date, kind, value) rows into one action for each date and kind.

    Distributions add up, and split ratios multiply. Impossible values are dropped.
    """
    totals: dict[tuple[dt.date, ActionKind], float] = {}
    for day, kind, value in reported:
        if value > 0:
            known = totals.get((day, kind), float(kind == "split"))
            totals[day, kind] = known * value if kind == "split" else known + value
    actions = []
    for (day, kind), value in totals.items():
        with suppress(ValueError):
            actions.append(Action(date=day, kind=kind, value=value))
    return actions
