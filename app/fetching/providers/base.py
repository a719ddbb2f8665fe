"""Defines what a provider of bars must implement, with its requests, replies and errors."""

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
    """The error raised when a provider gives no usable answer. Its text never holds an API key."""


class Transient(ProviderError):
    """A provider's failure that is worth retrying, after `wait` seconds if the vendor asks."""

    def __init__(self, message: str, wait: float = 0.0) -> None:
        super().__init__(message)
        self.wait = wait


class Unreachable(Transient):
    """A failure to get any reply from a vendor, which may be the fault of our own network."""


class RateLimited(Transient):
    """A vendor's refusal of a request because we have exceeded its rate limit."""

    pass


class Denied(ProviderError):
    """A vendor's refusal of all our requests, because of a bad API key or a ban."""


class CoolingDown(ProviderError):
    """The error for a request that was not sent, as the vendor keeps failing or told us to wait."""


class NotYet(ProviderError):
    """A vendor's answer that it has not released the bars yet, which is not a failure."""


class Gate:
    """A throttle that a provider consults before each HTTP request.

    This base class never delays a request. `VendorGate` adds rate limits and cool-downs.
    """

    def wait_turn(self) -> None:
        """Sleep until the next request may be sent. Call this before every request.

        Raises CoolingDown if calls to the vendor are paused, after failures or a ban.
        """

    def pause(self, seconds: float) -> None:
        """Make other threads hold their requests for `seconds`, as the vendor has asked."""


@dataclass(frozen=True)
class Request:
    """A request to a provider for one symbol's bars, from trading day `first` through `last`."""

    symbol: str
    calendar: Calendar
    first: int  # trading days, as indexes into the calendar
    last: int
    cursor: dict[str, Any] = field(default_factory=dict)  # from the provider's last reply
    again_from: int | None = None  # the user wants these days again, changed or not
    gate: Gate = field(default_factory=Gate)
    actions_from: dt.date | None = None  # splits and distributions are wanted from this day
    actions_only: bool = False  # the bars are already stored
    former_symbol: str | None = None  # under which the actions up to `renamed_on` may be listed
    renamed_on: dt.date | None = None


@dataclass(frozen=True, eq=False)
class ProviderReply:
    """A provider's answer for one symbol: cleaned bars, any splits and payouts, and any problems.

    Each batch of bars overrides the batches before it. There may be more days than were requested.
    """

    batches: list[Rows]
    problems: list[str] = field(default_factory=list)
    cursor: dict[str, Any] | None = None
    standing_problems: list[str] = field(default_factory=list)  # reported before, and still so
    shared_problems: list[str] = field(default_factory=list)  # not this symbol's in particular
    actions: list[Action] = field(default_factory=list)
    stated_at: list[float] = field(default_factory=list)  # each batch's file time; empty means now
    # The dates for which `actions` is complete: a stored action that it omits is withdrawn.
    actions_span: tuple[dt.date, dt.date] | None = None
    actions_source: str | None = None  # set if the actions came from another vendor
    actions_failed: bool = False
    currency: str | None = None  # of the prices, if the vendor says
    rate_limited: RateLimited | None = None  # if this same vendor answered 429 for the actions

    def without_actions(self, error: Exception) -> "ProviderReply":
        """Return a copy of the reply, marked as having failed to get splits and distributions.

        The bars are still good, and `error` is shown in the instrument's status.
        """
        problem = f"Its splits and distributions could not be fetched. {error}"
        problems = [*self.standing_problems, problem]
        return replace(self, standing_problems=problems, actions_span=None, actions_failed=True)


@dataclass(frozen=True)
class Abilities:
    """A description of what a provider can do, such as its batch size and its rate limit."""

    most_symbols: int = 1  # in one call
    most_days: int = 1  # summed over a call's symbols, if it has several
    requests_per_minute: int | None = None
    # The provider ignores the days requested, and sends whatever has changed since its cursor.
    offers_changes: bool = False
    reports_actions: bool = False


class Provider(Protocol):
    """The interface that every source of bars implements.

    A provider may also have `abilities`, `fetch_many` and `has_news`, as in `BatchProvider`.
    """

    source: str  # recorded with each day

    def earliest(self, calendar: Calendar, now: dt.datetime) -> int:
        """Return the calendar index of the oldest trading day that the provider still has."""

    def fetch(self, request: Request) -> ProviderReply:
        """Return the bars for one request, or raise ProviderError."""


class BatchProvider:
    """A wrapper that adds default `abilities`, `fetch_many` and `has_news` to any provider.

    A provider's own versions are used if it has them. By default, it fetches one symbol at a time
    and never reports new data by itself.
    """

    def __init__(self, provider: Provider) -> None:
        self._provider = provider
        self.source, self.earliest = provider.source, provider.earliest
        self.abilities: Abilities = getattr(provider, "abilities", Abilities())

    def has_news(self, symbol: str, cursor: dict[str, Any]) -> bool:
        """Return whether the provider knows of new data for a symbol, such as a changed file.

        `cursor` is the provider's own record of what it had sent, from its last reply.
        """
        has_news = getattr(self._provider, "has_news", None)
        return bool(has_news and has_news(symbol, cursor))

    def fetch_many(self, requests: Sequence[Request]) -> Sequence[ProviderReply | Exception]:
        """Fetch several requests, and return a reply or an error for each, in order.

        An error that fails them all may be raised instead.
        """
        fetch_many = getattr(self._provider, "fetch_many", None)
        return (
            fetch_many(requests)
            if fetch_many
            else [self._provider.fetch(request) for request in requests]
        )


def clean_vendor_bars(
    vendor: str, records: Sequence[Sequence[Any]], calendar: Calendar, stamp: Stamp
) -> ProviderReply:
    """Clean a vendor's raw bars by the same rules as a file's, and return them as a reply.

    Each record is epoch seconds, open, high, low, close and volume. `stamp` says whether the time
    is a bar's start or its end. Rejected bars are reported in the reply's `problems`.
    """
    try:
        table = np.array(records, dtype=np.float64).reshape(-1, 1 + len(FIELDS))
    except (TypeError, ValueError):
        raise ProviderError(f"{vendor} sent a price that is not a number.") from None
    table = table[~np.isnan(table[:, 1:-1]).all(axis=1)]  # rows without prices are placeholders
    rows = Rows(table[:, 0].astype(np.int64), table[:, 1:], np.arange(1, len(table) + 1))
    tally = Tally()
    bars = to_bars(valid_rows(rows, calendar, tally), calendar, stamp, BAR_SECONDS, tally)
    if not tally.rejected:
        return ProviderReply([bars])
    _line, first_reason = tally.rejections[0]
    return ProviderReply(
        [bars], [f"{tally.rejected} bars from {vendor} were rejected: {first_reason}"]
    )
