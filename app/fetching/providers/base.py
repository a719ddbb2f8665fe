"""The interface between the scheduler and any source of bars."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from app.bars.cleaning import Stamp, to_bars, valid_rows
from app.bars.rows import FIELDS, Rows, Tally
from app.core.errors import Unavailable
from app.markets.calendar import BAR_SECONDS, Calendar
from app.prices.actions import Action


class ProviderError(Unavailable):
    """The provider gave no usable answer. Its message never holds a key."""


class Transient(ProviderError):
    """Worth another attempt, after `wait` seconds if the vendor said so."""

    def __init__(self, message: str, wait: float = 0.0) -> None:
        super().__init__(message)
        self.wait = wait


class Unreachable(Transient):
    """No reply came at all, which may be the fault of our own network."""


class RateLimited(Transient):
    pass


class Denied(ProviderError):
    """The vendor turns us away whatever we ask for: a bad key, or a ban."""


class CoolingDown(ProviderError):
    """The vendor was not asked, because it has been failing or told us to wait."""


class NotYet(ProviderError):
    """The vendor holds the bars back for now. This is no failure."""


class Gate:
    """What a provider's HTTP requests pass. This one holds nothing back."""

    def wait_turn(self) -> None:
        """Call before each request. May sleep, or raise CoolingDown."""

    def pause(self, seconds: float) -> None:
        """The vendor asked for a short wait, which the other threads must keep too."""


@dataclass(frozen=True)
class Request:
    symbol: str
    calendar: Calendar
    first: int  # trading days, as indexes into the calendar
    last: int
    cursor: dict[str, Any] = field(default_factory=dict)  # from the provider's last delivery
    again_from: int | None = None  # the user wants these days again, changed or not
    gate: Gate = field(default_factory=Gate)
    actions_from: dt.date | None = None  # splits and distributions are wanted from this day
    actions_only: bool = False  # the bars are in hand
    former_symbol: str | None = None  # under which the actions up to `renamed_on` may be listed
    renamed_on: dt.date | None = None


@dataclass(frozen=True, eq=False)
class ProviderReply:
    """Clean bars in batches, each overriding the ones before. There may be more than was asked."""

    batches: list[Rows]
    problems: list[str] = field(default_factory=list)
    cursor: dict[str, Any] | None = None
    standing_problems: list[str] = field(default_factory=list)  # reported before, and still so
    shared_problems: list[str] = field(default_factory=list)  # not this symbol's in particular
    actions: list[Action] = field(default_factory=list)
    stated_at: list[float] = field(default_factory=list)  # each batch's time, if it is not now
    # If it has answered for its actions: the days in which any that it did not name are withdrawn.
    actions_span: tuple[dt.date, dt.date] | None = None
    actions_source: str | None = None  # if that is another vendor
    actions_failed: bool = False
    currency: str | None = None  # of the prices, if the vendor says

    def without_actions(self, error: Exception) -> "ProviderReply":
        """The bars are good without them."""
        problem = f"Its splits and distributions could not be fetched. {error}"
        problems = [*self.standing_problems, problem]
        return replace(self, standing_problems=problems, actions_span=None, actions_failed=True)


@dataclass(frozen=True)
class Abilities:
    most_symbols: int = 1  # in one call
    most_days: int = 1  # summed over a call's symbols, if it has several
    requests_per_minute: int | None = None
    # It is not asked for days, but offers whatever has changed since its cursor.
    offers_changes: bool = False
    reports_actions: bool = False


class Provider(Protocol):
    """The least that a provider has. It may also have any of the members of BatchProvider."""

    source: str  # recorded with each day

    def earliest(self, calendar: Calendar, now: dt.datetime) -> int:
        """The oldest trading day that the provider still has."""

    def fetch(self, request: Request) -> ProviderReply: ...


class BatchProvider:
    """Fills in what a provider leaves out: it then takes one symbol at a time, and has no news."""

    def __init__(self, provider: Provider) -> None:
        self._provider = provider
        self.source, self.earliest = provider.source, provider.earliest
        self.abilities: Abilities = getattr(provider, "abilities", Abilities())

    def has_news(self, symbol: str, cursor: dict[str, Any]) -> bool:
        own = getattr(self._provider, "has_news", None)
        return bool(own and own(symbol, cursor))

    def fetch_many(self, requests: Sequence[Request]) -> Sequence[ProviderReply | Exception]:
        """One outcome for each request. A failure of them all may be raised instead."""
        own = getattr(self._provider, "fetch_many", None)
        return own(requests) if own else [self._provider.fetch(one) for one in requests]


def vendor_delivery(
    vendor: str, records: Sequence[Sequence[Any]], calendar: Calendar, stamp: Stamp
) -> ProviderReply:
    """Clean records of epoch seconds, open, high, low, close and volume, as a file's would be."""
    try:
        table = np.array(records, dtype=np.float64).reshape(-1, 1 + len(FIELDS))
    except (TypeError, ValueError):
        raise ProviderError(f"{vendor} sent a price that is not a number.") from None
    table = table[~np.isnan(table[:, 1:-1]).all(axis=1)]  # placeholders
    rows = Rows(table[:, 0].astype(np.int64), table[:, 1:], np.arange(1, len(table) + 1))
    tally = Tally()
    bars = to_bars(valid_rows(rows, calendar, tally), calendar, stamp, BAR_SECONDS, tally)
    if not tally.rejected:
        return ProviderReply([bars])
    _line, first_reason = tally.rejections[0]
    return ProviderReply(
        [bars], [f"{tally.rejected} bars from {vendor} were rejected: {first_reason}"]
    )
