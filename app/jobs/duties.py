"""Defines the scheduler's recurring jobs (duties): fetch, scan, notify and delete old logs.

Each duty works out from stored state what is due. Fetching, scanning and sending each take a lease
(an expiring lock in the database), so that replicas do not repeat each other's work.
"""

from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Literal

from app.alerts.outages import end_outage, vendors_down
from app.context import Context
from app.core.settings import WebhookTarget
from app.core.work import Work
from app.fetching.feeds import load_feeds
from app.fetching.providers.registry import open_providers
from app.fetching.providers.yahoo import History, yfinance_history
from app.fetching.rounds import due_instruments, fetch
from app.jobs.briefing import send_briefings
from app.jobs.engines import LONG_SCAN, Engine, open_engine, workers_for
from app.jobs.leases import Lease, hold
from app.jobs.live import LiveDuties
from app.jobs.portfolios import ScanPart, portfolios_due
from app.jobs.retention import prune
from app.jobs.runs import Run, close_abandoned_runs, queued_runs, recorded
from app.jobs.scanning import days_due, scan
from app.markets.instruments import (
    PROVIDER_NAMES,
    Instrument,
    get_instruments,
    instruments_of_provider,
    watched_symbols,
)
from app.notifications.delivery import deliver_to, has_due_delivery
from app.notifications.routing import needs_routing, route
from app.portfolios.store import held_instrument_ids

FETCHED_PROVIDERS = [name for name in PROVIDER_NAMES if name != "none"]
_DAYS_PER_BACKFILL_BATCH = 4000
_InstrumentAndDayCount = tuple[Instrument, int]


@dataclass(frozen=True)
class Duties:
    """The service's recurring jobs, each of which does what is due and returns whether it did any.

    `stopping` says when to stop early. `beside_requests` says that this process also serves HTTP,
    so that scan workers run at low priority.
    """

    context: Context
    stopping: Callable[[], bool] = lambda: False
    yahoo_history: History = yfinance_history
    beside_requests: bool = False

    def all_in_turn(self) -> None:
        """Run every duty once, in order: fetch, scan, brief, deliver, the live jobs, and prune."""
        for provider in FETCHED_PROVIDERS:
            self.fetch(provider)
        self.scan()
        self.brief()
        self.deliver()
        if self.context.settings.live:  # only now, so that no close waits for quotes
            LiveDuties(self.context, self.yahoo_history).all_in_turn()
            self.deliver()
        self.prune()

    def fetch(self, provider: str, only: Literal["closes", "history"] | None = None) -> bool:
        """Fetch the bars that are due from one provider, and return whether any were due.

        `only="history"` takes just the instruments that lack their history, and `only="closes"`
        just the others. Also return False if another process is already fetching them. If the
        provider is recorded as down and no instrument needs it any more, that outage is ended.
        """
        context = self.context
        with context.database.read() as connection:
            instruments = instruments_of_provider(connection, provider)
            is_down = not instruments and provider in vendors_down(connection)
            if only:
                feeds, wants_history = load_feeds(connection, instruments), only == "history"
                instruments = [
                    fund
                    for fund in instruments
                    if feeds[fund.id].lacks_history(fund) == wants_history
                ]
            watched = watched_symbols(connection) if instruments else []
        if is_down and not self._is_needed_as_fallback(provider):
            with context.database.write() as connection:
                end_outage(connection, provider, "No instrument needs it now.", context.clock())
        if not instruments:
            return False
        with open_providers(
            context.settings, watched, self.yahoo_history, context.clock
        ) as providers:
            if not due_instruments(context, instruments, providers):
                return False
            is_history = only == "history"
            lease_name = f"fetch:{provider}:history" if is_history else f"fetch:{provider}"
            with hold(context, lease_name) as lease:
                # Asked again, as another replica may have just finished.
                due = due_instruments(context, instruments, providers) if lease else []
                if lease and due:
                    work = self._work(lease)
                    with recorded(
                        context, work, "fetch", "schedule", [fund.symbol for fund in due]
                    ):
                        fetch(context, due, providers, work, leaves_room=is_history)
                return bool(due)

    def scan(self) -> bool:
        """Run the queued scans, and scan every day that lacks an up-to-date result, however old.

        Return whether a scan ran.
        """
        close_abandoned_runs(self.context)
        ran_queued = self._run_queued_scans("scan")
        due = self._due()
        if not due and not any(portfolios_due(self.context)):
            return ran_queued
        return self._scan_under_lease("scan", due) or ran_queued

    def scan_closes(self) -> bool:
        """Scan the latest days of the instruments and portfolios, and return whether a scan ran.

        Long runs of older days are left to `backfill`.
        """
        close_abandoned_runs(self.context)
        due = self._due(part="closes")
        if not due and not any(portfolios_due(self.context, part="closes")):
            return False
        return self._scan_under_lease("scan", due, "closes")

    def backfill(self) -> bool:
        """Run the scans that the API queued, and scan whatever has over five days to catch up on.

        Return whether a scan ran. This takes a different lock from `scan_closes`, so that both can
        run at once.
        """
        ran_queued = self._run_queued_scans("backfill")
        due = self._due(part="history")
        if not due and not any(portfolios_due(self.context, part="history")):
            return ran_queued
        return self._scan_under_lease("backfill", due, "history") or ran_queued

    def brief(self) -> bool:
        """Queue the summaries of market closes that are due, and return whether anything was.

        Notices that a fund could not be checked for a loss, or can be again, are queued too.
        """
        return send_briefings(self.context)

    def deliver(self) -> bool:
        """Send the due notifications to all targets in parallel. Return whether there was work.

        New events are first queued for their targets. The scheduler does not use this method: it
        gives each target a job of its own.
        """
        routed, targets = self.route(), self.context.settings.webhooks
        with ThreadPoolExecutor(max(len(targets), 1)) as pool:
            return any([routed, *pool.map(self.deliver_to, targets)])

    def route(self) -> bool:
        """Queue each new event, such as an alert, for the notification targets that want it.

        Nothing is sent yet. Return False if there is nothing to do, or another process is doing it.
        """
        if not needs_routing(self.context):
            return False
        with hold(self.context, "deliver") as lease:
            if lease:
                route(self.context)
            return lease is not None

    def deliver_to(self, target: WebhookTarget) -> bool:
        """Send the notifications that are due to one target.

        Return False if none is due, or if another process is sending them.
        """
        if not has_due_delivery(self.context, target):
            return False
        with hold(self.context, f"deliver:{target.name}") as lease:
            if lease:
                deliver_to(self.context, target, self._work(lease).should_stop)
            return lease is not None

    def prune(self) -> bool:
        """Delete old logs of fetches, scans and attempts to notify. Return False if none is old."""
        return prune(self.context)

    def _is_needed_as_fallback(self, provider: str) -> bool:
        """Return whether the provider is the fallback of an instrument whose fetches fail."""
        with self.context.database.read() as connection:
            everyone = get_instruments(connection)
            dependents = [
                fund for fund in everyone if fund.is_fetched and fund.fallback_provider == provider
            ]
            return any(feed.failures for feed in load_feeds(connection, dependents).values())

    def _run_queued_scans(self, lease_name: str) -> bool:
        """Run the scans that the API has queued, while holding the lock named `lease_name`.

        Return False if none is queued, or if another process holds the lock.
        """
        if not self._queued():
            return False
        with hold(self.context, lease_name) as lease:
            if lease:
                for run in self._queued():  # read again, or two replicas could take one run
                    self._scan(lease, self._due(run.symbols), run)
            return lease is not None

    def _scan_under_lease(
        self, lease_name: str, due: list[_InstrumentAndDayCount], part: ScanPart = "all"
    ) -> bool:
        """Scan the due instruments while holding the lock named `lease_name`.

        Return False, without scanning, if another process holds the lock.
        """
        with hold(self.context, lease_name) as lease:
            if lease:
                # If another replica has just done some of them, the scan finds nothing to store.
                self._scan(lease, due, None, part)
            return lease is not None

    def _queued(self) -> list[Run]:
        with self.context.database.read() as connection:
            return queued_runs(connection)

    def _due(
        self, symbols: Collection[str] = (), part: ScanPart = "all"
    ) -> list[_InstrumentAndDayCount]:
        """Return the instruments that have days to scan, each with its number of days.

        `symbols`, if given, limits the instruments. `part` limits the days to the latest closes, or
        to long histories.
        """
        with self.context.database.read() as connection:
            everyone = get_instruments(connection)
        wanted = [fund for fund in everyone if not symbols or fund.symbol in symbols]
        return [(fund, days) for fund in wanted if (days := days_due(self.context, [fund], part))]

    def _scan(
        self,
        lease: Lease,
        due: list[_InstrumentAndDayCount],
        run: Run | None,
        part: ScanPart = "all",
    ) -> None:
        """Scan the due instruments, and log the outcome under the queued `run`, or a new run."""
        context, work = self.context, self._work(lease)
        days = sum(day_count for _, day_count in due)
        with (
            recorded(
                context, work, "scan", "api" if run else "schedule", run_id=run.id if run else None
            ),
            open_engine(
                workers_for(days, context.settings.scan_workers),
                apart=days >= LONG_SCAN,
                low_priority=self.beside_requests,
            ) as engine,
        ):
            if part == "history":
                self._backfill_in_batches(due, engine, work)
            else:
                scan(context, [instrument for instrument, _ in due], engine, work, part)

    def _backfill_in_batches(
        self, due: list[_InstrumentAndDayCount], engine: Engine, work: Work
    ) -> None:
        """Scan the instruments' long histories, in batches of about 4,000 days.

        Funds that a portfolio holds go first, and then those with the fewest days. What is due is
        read again after each batch, so that a fund newly added to a portfolio waits for one batch
        at most.
        """
        tried: set[int] = set()
        while not work.should_stop():
            with self.context.database.read() as connection:
                held = held_instrument_ids(connection)
            batch, days = [], 0
            for fund, day_count in sorted(due, key=lambda pair: (pair[0].id not in held, pair[1])):
                if days < _DAYS_PER_BACKFILL_BATCH:
                    batch.append(fund)
                    days += day_count
            scan(self.context, batch, engine, work, "history")
            tried.update(fund.id for fund in batch)
            if not (due := [pair for pair in self._due(part="history") if pair[0].id not in tried]):
                return

    def _work(self, lease: Lease) -> Work:
        """Return a progress record that asks to stop on shutdown, or when the lease is lost."""
        return Work(should_stop=lambda: self.stopping() or lease.is_lost())
