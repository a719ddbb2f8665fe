"""Asks providers for the closed days that lack bars."""

import datetime as dt
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack
from itertools import zip_longest

import numpy as np

from app.bars.coverage import stored_counts
from app.bars.providers.base import Delivery, NotYet, Provider, Request
from app.bars.providers.folder import Folder
from app.bars.providers.timing import delay, patience
from app.bars.store import StoreCounts, store_bars
from app.context import Context
from app.core.database import raise_if_outage
from app.core.errors import NotFound, describe, storable
from app.jobs.feeds import Feed, load_feeds, next_fetch, provider_names, record_crash, save_feed
from app.jobs.runs import Work
from app.markets.actions import store_actions
from app.markets.instruments import Instrument, lock_instrument
from app.scans.windows import is_too_thin

_THREADS_PER_PROVIDER = 4
_GIVE_UP_AFTER = dt.timedelta(days=3)  # on a day that the vendor's replies pass over


def due_instruments(
    context: Context, instruments: Sequence[Instrument], providers: Mapping[str, Provider]
) -> list[Instrument]:
    with context.database.read() as connection:
        feeds = load_feeds(connection, instruments)

    def is_due(instrument: Instrument) -> bool:
        feed = feeds[instrument.id]
        folders = [
            p for name in provider_names(instrument) if isinstance(p := providers[name], Folder)
        ]
        news = any(folder.has_news(instrument.symbol, feed.cursor) for folder in folders)
        return news or bool(instrument.fetch_again_from) or feed.next_fetch_at <= context.clock()

    return [instrument for instrument in instruments if is_due(instrument)]


def fetch(
    context: Context,
    instruments: Sequence[Instrument],
    providers: Mapping[str, Provider],
    work: Work,
    since: dt.date | None = None,
) -> None:
    """Fetch what is lacking or, with `since`, everything from that day on.

    Each provider has its own threads, so that one that hangs holds up no other.
    """

    context.calendars.refresh()
    with context.database.read() as connection:
        feeds = load_feeds(connection, instruments)

    def fetch_one(instrument: Instrument) -> Work:
        own = Work()
        try:
            if not work.should_stop():
                _Fetch(context, instrument, feeds[instrument.id], providers, own).run(since)
        except Exception as error:  # one instrument's failure is not another's
            raise_if_outage(error)
            if not isinstance(error, NotFound):
                own.fail(instrument.symbol, describe(error))
                record_crash(context, instrument, describe(error))
        return own

    with ExitStack() as stack:
        pools = {name: ThreadPoolExecutor(_THREADS_PER_PROVIDER) for name in providers}
        for pool in pools.values():
            stack.callback(pool.shutdown, cancel_futures=True)
        futures = [
            pools[instrument.provider].submit(fetch_one, instrument)
            for instrument in instruments
            if instrument.provider != "none"
        ]
        for done, future in enumerate(as_completed(futures), 1):
            work.counts.update(future.result().counts)
            work.errors += [one for one in future.result().errors if one not in work.errors]
            work.progress(done, len(futures))


class _Fetch:
    """One instrument's turn: the provider, then the fallback for whatever is still lacking."""

    def __init__(
        self,
        context: Context,
        instrument: Instrument,
        feed: Feed,
        providers: Mapping[str, Provider],
        work: Work,
    ) -> None:
        self.context, self.instrument, self.work = context, instrument, work
        self.providers = {name: providers[name] for name in provider_names(instrument)}
        self.calendar = context.calendars.get(instrument.calendar)
        self.now = context.clock()
        self.failed: list[str] = []
        self.standing_problems: list[str] = []
        # Each provider has nothing more to give before its entry, a trading day.
        self.exhausted = {
            name: p.earliest(self.calendar, self.now) for name, p in self.providers.items()
        }
        self.feed = feed

    def run(self, since: dt.date | None) -> None:
        calendar = self.calendar
        horizon = min(self.exhausted.values())
        start = calendar.index_from(self.feed.fetch_from) if self.feed.fetch_from else horizon
        if reopened := self.instrument.fetch_again_from:
            start = min(start, max(calendar.index_from(reopened), horizon))
        again = None if since is None else calendar.index_from(since)
        if again is not None and again < horizon:
            self._fail(f"The provider's bars go back to {calendar.day(horizon)} only.")
        for name, provider in self.providers.items():
            self._ask(name, provider, start, again)
            if name not in self.failed:
                again = None
        self._conclude(start)

    def _ask(self, name: str, provider: Provider, start: int, again: int | None) -> None:
        calendar = self.calendar
        earliest = provider.earliest(calendar, self.now)
        last = calendar.last_closed(self.now - delay(self.context, name))
        if isinstance(provider, Folder):
            first = earliest
        elif again is not None:
            first = max(again, earliest)
        elif incomplete := self._incomplete(range(max(start, earliest), last + 1)):
            first = max(min(incomplete) - 1, earliest)  # a day back, for late corrections
        else:
            return
        if first > last:
            return
        request = Request(self.instrument.symbol, calendar, first, last, self.feed.cursor, again)
        try:
            delivery = provider.fetch(request)
        except NotYet:
            self.work.counts["deferred"] += 1
        except Exception as error:
            self.failed.append(name)
            self._fail(describe(error))
        else:
            reached = self._store(
                provider, delivery, range(0 if again is None else first, last + 1)
            )
            old_enough = calendar.last_closed(self.now - _GIVE_UP_AFTER)
            self.exhausted[name] = max(earliest, min(reached, old_enough) + 1)

    def _store(self, provider: Provider, delivery: Delivery, wanted: range) -> int:
        """Returns the last day that the delivery speaks for."""
        calendar, batches = self.calendar, delivery.batches
        if isinstance(provider, Folder):
            reached = wanted[-1]
        else:
            # A vendor's reply may run into a day that it has not finished with.
            begin, end = calendar.opens[wanted[0]], calendar.closes[wanted[-1]]
            batches = [rows.take((rows.times >= begin) & (rows.times < end)) for rows in batches]
            days = [calendar.locate(rows.times[-1:])[0] for rows in batches]
            reached = int(np.concatenate([[-1], *days]).max())
            self.work.counts["requests"] += 1
        with self.context.database.write() as connection:
            counts = StoreCounts()
            for rows, stated_at in zip_longest(batches, delivery.stated_at):
                store_bars(
                    connection,
                    self.instrument,
                    calendar,
                    rows,
                    provider.source,
                    stated_at=stated_at,
                    keep_scale=not wanted.start and not isinstance(provider, Folder),
                    counts=counts,
                )
            self.work.counts["actions"] += store_actions(
                connection, self.instrument, delivery.actions, provider.source
            )
        self.work.counts.update({f"bars_{key}": value for key, value in counts.numbers().items()})
        if isinstance(provider, Folder):
            delivery.problems.extend(counts.scale_notes(self.instrument.symbol))
        for problem in delivery.problems:
            self._fail(problem)
        for problem in delivery.shared_problems:
            self.work.fail(None, problem)
        self.standing_problems += delivery.standing_problems
        if delivery.cursor is not None:
            self.feed.cursor = delivery.cursor
        return reached

    def _conclude(self, start: int) -> None:
        context, instrument, calendar = self.context, self.instrument, self.calendar
        due = calendar.last_closed(self.now - delay(context, instrument.provider))
        settled = calendar.last_closed(self.now - patience(context, instrument))
        in_force = calendar.last_closed(self.now)  # its signal can still be mended in time
        lacking, gone = [], []
        for index, bars in self._incomplete(range(start, due + 1)).items():
            usable = not is_too_thin(bars, int(calendar.bar_counts[index]), instrument.parameters)
            if index < min(self.exhausted.values()):
                gone += [] if bars else [calendar.day(index)]
            elif not usable or index > settled or index == in_force or self.failed:
                lacking.append(index)
        self.feed.fetch_from = calendar.day(min(lacking, default=max(due + 1, start)))
        self.feed.next_fetch_at = next_fetch(
            context, instrument, calendar, self.now, lacking, bool(self.failed)
        )
        with context.database.write() as connection:
            first_day = lock_instrument(connection, instrument).first_day
            if instrument.provider != "folder":
                self._report_absence(
                    [day for day in gone if first_day and day > first_day], first_day
                )
            problems = [error.message for error in self.work.errors if error.symbol]
            self.feed.error = storable(" ".join((problems + self.standing_problems)[:5])) or None
            save_feed(connection, instrument, self.feed, self.now, self.failed)
        self.work.counts["days_pending"] += len(lacking) if instrument.provider != "folder" else 0

    def _report_absence(self, gone: list[dt.date], first_day: dt.date | None) -> None:
        if gone:
            self.work.counts["days_unavailable"] += len(gone)
            self._fail(
                f"The provider no longer has {len(gone)} days from {gone[0]} to {gone[-1]}, and "
                "will not be asked again. Import them from a file."
            )
        if first_day is None and not self.work.errors and not self.work.counts["deferred"]:
            self._fail("The provider has no bars for this symbol. Check its spelling.")

    def _incomplete(self, span: range) -> dict[int, int]:
        """Bars in hand, for each day that does not have them all."""
        with self.context.database.read() as connection:
            stored = stored_counts(connection, self.instrument, self.calendar, span)
        counts = {index: stored.get(index, (0, None))[0] for index in span}
        return {k: bars for k, bars in counts.items() if bars < self.calendar.bar_counts[k]}

    def _fail(self, message: str) -> None:
        self.work.fail(self.instrument.symbol, message)
