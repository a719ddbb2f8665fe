"""Defines and validates an instrument's settings for detecting abnormal trading days."""

import json
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from app.core.errors import InvalidInput, describe_invalid

_LARGEST_DAILY_TARGET = 0.06  # a yearly figure would silently leave the exposure at 1


class Parameters(BaseModel):
    """The settings that control how an instrument's trading days are judged."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    window: int = Field(120, ge=10, le=1000, description="Usable days, ending on the day judged.")
    min_window: int = Field(40, ge=10, le=1000, description="Days needed for a first verdict.")
    max_missing: float = Field(0.2, ge=0, le=0.5, description="Share of bars to interpolate.")
    tick_size: float | None = Field(None, gt=0, description="Null: read from each day's prices.")
    rule: Literal["paper", "rate"] = "paper"
    gamma: float = Field(2.0, gt=0, le=100, description="Higher gives fewer abnormal days.")
    q: float = Field(0.05, gt=0, lt=1, description="The Benjamini-Hochberg level.")
    rate: float = Field(0.025, gt=0, le=0.5, description="The rate rule's share of days.")
    return_basis: Literal["open_to_close", "close_to_close"] = "open_to_close"
    short_event_rate: float = Field(0.01, ge=0, le=0.5, description="0 turns the alert off.")
    smoothing: Literal["fourier", "bspline", "none"] = "fourier"
    n_basis: int = Field(15, ge=4, le=300)
    component_variance: float = Field(0.99, gt=0, le=1)
    variance: float = Field(0.9, gt=0, le=1)
    subset_share: float = Field(0.5, ge=0.5, lt=1, description="h = floor(share x N) + 1.")
    n_starts: int = Field(100, ge=1, le=2000)
    seed: int = Field(0, ge=0, lt=2**31)
    target_volatility: float | None = Field(
        None, gt=0, description="Daily, for `exposure`. Null: the instrument's usual volatility."
    )

    @field_validator("target_volatility")
    @classmethod
    def _is_daily(cls, target: float | None) -> float | None:
        if target and target > _LARGEST_DAILY_TARGET:
            raise ValueError(
                f"it is a daily fraction, up to {_LARGEST_DAILY_TARGET}: 16% a year is about 0.01"
            )
        return target

    @model_validator(mode="after")
    def _rate_can_be_met(self) -> Self:
        if self.rule == "rate" and self.rate < 1 / self.window:
            raise ValueError(
                f"rate {self.rate:g} would never flag a day: the rarest of {self.window} days has "
                f"rarity {1 / self.window:.4f}. Raise the rate or the window"
            )
        return self

    @property
    def fewest_days(self) -> int:
        """Return how many usable days of bars an instrument needs before any day can be judged."""
        return min(self.min_window, self.window)

    def changed(self, changes: Mapping[str, object]) -> "Parameters":
        """Return a copy of the parameters with `changes` applied, or raise InvalidInput."""
        try:
            return Parameters.model_validate({**self.model_dump(), **changes})
        except ValidationError as error:
            problems = error.errors()
            unknown = any(problem["type"] == "extra_forbidden" for problem in problems)
            known = f" The parameters are {', '.join(Parameters.model_fields)}." if unknown else ""
            raise InvalidInput(f"Bad parameter. {describe_invalid(problems)}.{known}") from None


def stored_parameters(stored: Any) -> tuple[Parameters, str | None]:
    """Parse an instrument's stored parameters, and return them with an error message or None.

    Defaults replace invalid values, which the message describes. So one bad row cannot fail a whole
    list of instruments.
    """
    try:
        return _validated(json.dumps(stored)), None
    except ValidationError as error:
        problems = error.errors()
    invalid = {problem["loc"][0] for problem in problems if problem["loc"]}
    valid = {name: stored[name] for name in stored.keys() - invalid} if invalid else {}
    return stored_parameters(valid)[0], describe_invalid(problems)


@lru_cache(maxsize=256)
def _validated(text: str) -> Parameters:
    """Parse and validate parameters from JSON text.

    The result is cached, since most instruments have the same parameters and can share one copy.
    """
    return Parameters.model_validate(json.loads(text))
