"""Each vendor's cool-down, kept in the database for all ticks and processes."""

import datetime as dt
import threading
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, nullcontext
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

_FAILED_SYMBOLS_TO_REST = 3
_WITNESSES = 3
_SHARE_FOR_HISTORY = 0.75  # of the budget
_NETWORK_GRACE = dt.timedelta(minutes=10)
_FIRST_REST, _LONGEST_REST = dt.timedelta(minutes=5), dt.timedelta(minutes=30)
_NEVER = dt.datetime.min.replace(tzinfo=dt.UTC)


def is_vendors_fault(error: Exception) -> bool:
    return isinstance(error, Transient | Denied | CoolingDown)


class Witness(NamedTuple):
    """A way to see whether the vendor still answers for other instruments."""

    due_at: dt.datetime  # of the bars that were asked for: an answer since then is proof enough
    find: Callable[[Collection[str]], Request | None]  # other than those that are failing
    ask: Callable[[Request], object]


class VendorGate(Gate):
    """One vendor, for one round of fetching. Its methods are called from many threads."""

    def __init__(
        self,
        context: Context,
        name: str,
        requests_per_minute: int | None,
        *,
        insist: bool,
        leaves_room: bool = False,
    ) -> None:
        """With `leaves_room`, it takes only part of the budget, so that a close need not wait."""
        self._share = _SHARE_FOR_HISTORY if leaves_room else 1.0
        self._context, self.name = context, name
        self._budget = context.settings.provider_requests_per_minute.get(name, requests_per_minute)
        self._own_row = vendors.c.provider == name
        with context.database.read() as connection:
            row = connection.execute(vendors.select().where(self._own_row)).first()
        self.answered_at: dt.datetime = (row and row.answered_at) or _NEVER
        self.error: str | None = row.error if row else None
        self._banned_until: dt.datetime = (row and row.banned_until) or _NEVER
        self._resting_until: dt.datetime = (not insist and row and row.resting_until) or _NEVER
        self._rests: int = row.rests if row else 0
        self._unreachable_since: dt.datetime | None = row.unreachable_since if row else None
        self.has_answered = False  # in this round
        self._failed_symbols: set[str] = set()
        self._pause = (0.0, 0)  # until when, and the thread that waits for itself
        self._hearing, self._witness_has_failed = threading.Lock(), False
        self._lock, self._probe = threading.Lock(), threading.Lock()

    @property
    def closed_until(self) -> dt.datetime | None:
        until = max(self._banned_until, self._resting_until)
        return until if until > self._context.clock() else None

    @property
    def may_be_our_network(self) -> bool:
        """Whether no reply has come, but only for so short a time as a network takes to wake."""
        since = self._unreachable_since
        return since is not None and self._context.clock() - since < _NETWORK_GRACE

    @contextmanager
    def calling(self, symbols: Iterable[str], witness: Witness | None = None) -> Iterator[None]:
        """Wraps one call of the provider. After a rest, one call at a time tries it out."""
        symbols = list(symbols)
        with self._probe if self._rests else nullcontext():
            self._raise_if_closed()
            try:
                yield
            except Exception as error:
                with self._hearing:
                    is_vendors = is_vendors_fault(error) and not self._is_cleared(
                        symbols, witness, error
                    )
                    self._note(symbols, error if is_vendors else None)
                raise
            self._note(symbols, None)

    def _is_cleared(
        self, symbols: Collection[str], witness: Witness | None, error: Exception
    ) -> bool:
        """Before a few funds' failures count against the vendor, it is asked for sound ones."""
        is_for_all = (
            not isinstance(error, Transient) or isinstance(error, RateLimited) or error.wait
        )
        if witness is None or is_for_all or self.closed_until or self._witness_has_failed:
            return False
        failed = self._failed_symbols.union(symbols)
        would_rest = self._rests or len(failed) >= _FAILED_SYMBOLS_TO_REST
        if not would_rest and self.answered_at >= witness.due_at:
            return False
        heard: list[str] = []
        while len(heard) < (1 if self._rests else _WITNESSES) and (
            request := witness.find({*failed, *heard})
        ):
            try:
                witness.ask(request)
            except Exception as failure:
                if is_vendors_fault(failure):
                    heard.append(request.symbol)
                    error = failure
                    continue
            return True
        if heard:
            self._witness_has_failed = True
            self._note(heard, error)
        return False

    def wait_turn(self) -> None:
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
        self._pause = time.time() + seconds, threading.get_ident()

    def save(self, connection: sa.Connection) -> None:
        moments = {
            "answered_at": self.answered_at,
            "banned_until": self._banned_until,
            "resting_until": self._resting_until,
        }
        values = {name: None if moment == _NEVER else moment for name, moment in moments.items()}
        locked_vendor(connection, self.name)
        update = vendors.update().where(self._own_row)
        values["unreachable_since"] = self._unreachable_since
        connection.execute(update.values(**values, rests=self._rests, error=self.error))

    def _raise_if_closed(self) -> None:
        if until := self.closed_until:
            raise CoolingDown(f"{self.error} It is left alone until {until:%Y-%m-%d %H:%M} UTC.")

    def _note(self, symbols: Iterable[str], failure: Exception | None) -> None:
        now = self._context.clock()
        with self._lock:
            if self.closed_until:
                return  # a call that was under way changes nothing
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
                or len(self._failed_symbols) >= _FAILED_SYMBOLS_TO_REST
            ):
                doublings = 0 if self.may_be_our_network else min(self._rests, 9)
                self._resting_until = now + min(_FIRST_REST * 2**doublings, _LONGEST_REST)
                self._rests += 1
