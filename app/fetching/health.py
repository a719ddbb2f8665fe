"""Tracks each vendor's health, and leaves a failing vendor alone for a while (a cool-down).

Cool-downs are kept in the database, so that later rounds and other processes observe them.
"""

import datetime as dt
import threading
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import NamedTuple

import sqlalchemy as sa

from app.context import Context
from app.core.errors import describe
from app.fetching.budget import book_request, locked_vendor
from app.fetching.providers.base import (
    CoolingDown,
    Denied,
    Gate,
    RateLimited,
    Request,
    Transient,
    Unreachable,
)
from app.fetching.tables import vendors

_FAILED_SYMBOLS_FOR_COOL_DOWN = 3
_MOST_TEST_REQUESTS = 3
_SHARE_FOR_HISTORY = 0.75  # of a vendor's rate limit
_NETWORK_GRACE = dt.timedelta(minutes=10)
_FIRST_COOL_DOWN, _LONGEST_COOL_DOWN = dt.timedelta(minutes=5), dt.timedelta(minutes=30)
_NEVER = dt.datetime.min.replace(tzinfo=dt.UTC)


def is_vendors_fault(error: Exception) -> bool:
    """Return whether an error is of a kind that blames the vendor, and not the symbol requested."""
    return isinstance(error, Transient | Denied | CoolingDown)


class OutageTest(NamedTuple):
    """A way to test whether a failing vendor is down, by requesting another instrument from it."""

    due_at: dt.datetime  # when the requested bars fell due: any answer since shows that it is up
    find: Callable[[Collection[str]], Request | None]  # a test request, avoiding these symbols
    ask: Callable[[Request], object]  # sends a test request, and raises if it fails


@dataclass
class Call:
    """Lets the code that calls a vendor say whether the call shows that the vendor is up.

    A request for splits and payouts can fail without raising an error. The caller then sets
    `was_answered` to False, so that the call does not end the vendor's outage.
    """

    was_answered: bool = True


class VendorGate(Gate):
    """The guard on calls to one vendor, which enforces its rate limit and its cool-downs.

    A cool-down is a time without calls, after failures or at the vendor's demand. A gate serves one
    round of fetching, and its methods are called from many threads.
    """

    def __init__(
        self,
        context: Context,
        name: str,
        requests_per_minute: int | None,
        *,
        insist: bool,
        leaves_room: bool = False,
    ) -> None:
        """Load the stored record of recent answers and failures of the vendor called `name`.

        With `insist`, a pause in calls that we chose after failures is ignored, but one that the
        vendor demanded is not. With `leaves_room`, only 75% of the rate limit is used, so that
        loading history cannot delay the fetch of the latest day's bars.
        """
        self._share = _SHARE_FOR_HISTORY if leaves_room else 1.0
        self._context, self.name = context, name
        self._budget = context.settings.provider_requests_per_minute.get(name, requests_per_minute)
        self._vendor_row = vendors.c.provider == name
        with context.database.read() as connection:
            row = connection.execute(vendors.select().where(self._vendor_row)).first()
        self.answered_at: dt.datetime = (row and row.answered_at) or _NEVER
        self.error: str | None = row.error if row else None
        self._banned_until: dt.datetime = (row and row.banned_until) or _NEVER
        self._resting_until: dt.datetime = (not insist and row and row.resting_until) or _NEVER
        self._rests: int = row.rests if row else 0
        self._unreachable_since: dt.datetime | None = row.unreachable_since if row else None
        self.has_answered = False  # in this round
        self._failed_symbols: set[str] = set()
        self._pause = (0.0, 0)  # when it ends, and the thread that set it, which sleeps anyway
        self._diagnosis_lock, self._test_requests_failed = threading.Lock(), False
        self._lock, self._trial_call_lock = threading.Lock(), threading.Lock()

    @property
    def closed_until(self) -> dt.datetime | None:
        """Return when the pause in calls to the vendor ends, or None if it may be called now."""
        until = max(self._banned_until, self._resting_until)
        return until if until > self._context.clock() else None

    @property
    def may_be_our_network(self) -> bool:
        """Return whether the vendor is unreachable, but has been so for under ten minutes.

        Our own network may then be at fault: it can take minutes to come up after a computer wakes.
        """
        since = self._unreachable_since
        return since is not None and self._context.clock() - since < _NETWORK_GRACE

    @contextmanager
    def calling(self, symbols: Iterable[str], witness: OutageTest | None = None) -> Iterator[Call]:
        """Wrap one call to the vendor for `symbols`, and note whether the vendor failed.

        Raises CoolingDown while calls to the vendor are paused. After such a pause, calls go one at
        a time until the vendor answers. If the call fails, `witness` can request other symbols: if
        they get an answer, the failure does not count against the vendor.
        """
        symbols, call = list(symbols), Call()
        with self._trial_call_lock if self._rests else nullcontext():
            self._raise_if_closed()
            try:
                yield call
            except Exception as error:
                with self._diagnosis_lock:
                    vendor_failed = is_vendors_fault(error) and not self._answers_for_other_symbols(
                        symbols, witness, error
                    )
                    self._record_result(symbols, error if vendor_failed else None)
                raise
            if call.was_answered:
                self._record_result(symbols, None)

    def _answers_for_other_symbols(
        self, symbols: Collection[str], witness: OutageTest | None, error: Exception
    ) -> bool:
        """Return whether the vendor answers a test request for another symbol, after `error`.

        This keeps a few bad `symbols` from pausing all calls to the vendor. `witness` picks and
        sends the test. No test is sent, and the result is False, in any of these cases:
        - There is no `witness`, or calls are paused already.
        - The error concerns every symbol, as a bad key or a rate limit does.
        - A test has already failed in this round of fetching.
        - The vendor has answered since the bars fell due, and this failure would start no pause.
        """
        concerns_every_symbol = (
            not isinstance(error, Transient) or isinstance(error, RateLimited) or error.wait
        )
        if (
            witness is None
            or concerns_every_symbol
            or self.closed_until
            or self._test_requests_failed
        ):
            return False
        failed = self._failed_symbols.union(symbols)
        would_cool_down = self._rests or len(failed) >= _FAILED_SYMBOLS_FOR_COOL_DOWN
        if not would_cool_down and self.answered_at >= witness.due_at:
            return False
        failed_tests: list[str] = []
        # A pause for want of our own network has shown nothing about the vendor.
        has_failed_before = self._rests and not self.may_be_our_network
        while len(failed_tests) < (1 if has_failed_before else _MOST_TEST_REQUESTS) and (
            request := witness.find({*failed, *failed_tests})
        ):
            try:
                witness.ask(request)
            except Exception as failure:
                if is_vendors_fault(failure):
                    failed_tests.append(request.symbol)
                    error = failure
                    continue
            return True
        if failed_tests:
            self._test_requests_failed = True
            self._record_result(failed_tests, error)
        return False

    def wait_turn(self) -> None:
        """Sleep until the vendor's rate limit allows another request.

        Raises CoolingDown if calls to the vendor are paused, after failures or a ban.
        """
        self._raise_if_closed()
        until, waiter = self._pause
        if waiter != threading.get_ident() and (left := until - time.time()) > 0:
            time.sleep(left)
        if (
            self._budget
            and (wait := book_request(self._context, self.name, self._budget, self._share)) > 0
        ):
            time.sleep(wait)
        self._raise_if_closed()

    def pause(self, seconds: float) -> None:
        """Make the other threads hold their requests to this vendor for `seconds`."""
        self._pause = time.time() + seconds, threading.get_ident()

    def forget_being_unreachable(self) -> None:
        """Give our own network its ten minutes anew when the vendor next fails to reply.

        That is right once no bars wait for the vendor, as it may then not be asked for days.
        """
        self._unreachable_since = None

    def save(self, connection: sa.Connection) -> None:
        """Store when the vendor last answered, its last error and any pause in calls to it.

        Later rounds of fetching and other processes start from what is stored.
        """
        moments = {
            "answered_at": self.answered_at,
            "banned_until": self._banned_until,
            "resting_until": self._resting_until,
        }
        values = {name: None if moment == _NEVER else moment for name, moment in moments.items()}
        locked_vendor(connection, self.name)
        update = vendors.update().where(self._vendor_row)
        values["unreachable_since"] = self._unreachable_since
        connection.execute(update.values(**values, rests=self._rests, error=self.error))

    def _raise_if_closed(self) -> None:
        if until := self.closed_until:
            raise CoolingDown(f"{self.error} It is left alone until {until:%Y-%m-%d %H:%M} UTC.")

    def _record_result(self, symbols: Iterable[str], failure: Exception | None) -> None:
        """Note a call's `failure`, or its success if that is None, and pause calls if need be.

        If the vendor demands a wait, calls pause for that long. Otherwise they pause after a ban, a
        bad key, a rate limit, failures for three symbols, or a failure straight after a pause. That
        pause is five minutes, and doubles each time up to thirty. It does not double while our own
        network may be at fault.
        """
        now = self._context.clock()
        with self._lock:
            if self.closed_until:
                return  # the call began before the cool-down, and must not change it
            is_unreachable = isinstance(failure, Unreachable)
            self._unreachable_since = (self._unreachable_since or now) if is_unreachable else None
            if failure is None:
                self.answered_at, self.has_answered, self._rests = now, True, 0
                self._failed_symbols.clear()
                return
            self.error = describe(failure)
            self._failed_symbols.update(symbols)
            if isinstance(failure, Transient) and failure.wait:
                self._banned_until = now + dt.timedelta(seconds=failure.wait)
            elif (
                isinstance(failure, Denied | RateLimited)
                or self._rests
                or len(self._failed_symbols) >= _FAILED_SYMBOLS_FOR_COOL_DOWN
            ):
                doublings = 0 if self.may_be_our_network else min(self._rests, 9)
                self._resting_until = now + min(_FIRST_COOL_DOWN * 2**doublings, _LONGEST_COOL_DOWN)
                self._rests += 1
