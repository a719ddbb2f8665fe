"""What a long job reports as it goes."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated

from pydantic import BaseModel, BeforeValidator

from app.core.errors import storable


class RunError(BaseModel):
    symbol: str | None
    message: Annotated[str, BeforeValidator(storable)]


@dataclass
class Work:
    """What a job reports to, and learns from whether to go on."""

    should_stop: Callable[[], bool] = lambda: False
    progress: Callable[[int, int], None] = lambda done, total: None
    counts: Counter[str] = field(default_factory=Counter)
    errors: list[RunError] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # what was done that a user should know of

    def fail(self, symbol: str | None, message: str) -> None:
        self.errors.append(RunError(symbol=symbol, message=message))

    def fail_once(self, message: str) -> None:
        """For a problem that is no one instrument's, and that each of them may meet."""
        if RunError(symbol=None, message=message) not in self.errors:
            self.fail(None, message)
