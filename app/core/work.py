"""Collects the progress, counts and errors that a long job reports as it runs."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated

from pydantic import BaseModel, BeforeValidator

from app.core.errors import storable


class RunError(BaseModel):
    """An error in a job, such as a download of prices.

    `symbol` is null if the error concerns no single instrument.
    """

    symbol: str | None
    message: Annotated[str, BeforeValidator(storable)]


@dataclass
class Work:
    """A running job's record of its progress, counts, errors and notes.

    The job also calls `should_stop` to learn whether it must end early.
    """

    should_stop: Callable[[], bool] = lambda: False
    progress: Callable[[int, int], None] = lambda done, total: None
    counts: Counter[str] = field(default_factory=Counter)
    errors: list[RunError] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # what was done that a user should know of

    def fail(self, symbol: str | None, message: str) -> None:
        """Record an error for the given symbol, or for the whole job if `symbol` is None."""
        self.errors.append(RunError(symbol=symbol, message=message))

    def fail_once(self, message: str) -> None:
        """Record an error for the whole job, unless the same message is already recorded.

        Use this for a problem that every instrument may run into, but that none of them causes.
        """
        if RunError(symbol=None, message=message) not in self.errors:
            self.fail(None, message)
