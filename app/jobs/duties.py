"""The scheduler's duties. Each looks at stored state, and does what is due under a lease."""

from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from app.alerts.outages import end_outage, vendors_down
from app.context import Context
from app.core.settings import WebhookTarget
from app.core.work import Work
from app.fetching.feeds import load_feeds
from app.fetching.providers.registry import open_providers
from app.fetching.providers.yahoo import History, yfinance_history
from app.fetching.rounds import due_instruments, fetch
from app.jobs.briefing import send_briefings
from app.jobs.engines import LONG_SCAN, open_engine, workers_for
from app.jobs.leases import Lease, hold
from app.jobs.portfolios import portfolios_due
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
from app.notifications.delivery import deliver_to, is_owed
from app.notifications.routing import needs_routing, route

FETCHED_PROVIDERS = [name for name in PROVIDER_NAMES if name != "none"]


@dataclass(frozen=True)
class Duties:
    """Each method returns whether it did anything."""

    context: Context
    stopping: Callable[[], bool] = lambda: False
    yahoo_history: History = yfinance_history
    beside_requests: bool = False

    def all_in_turn(self) -> None:
        for provider in FETCHED_PROVIDERS:
            self.fetch(provider)
        self.scan()
        self.brief()
        self.deliver()
        self.prune()

    def fetch(self, provider: str) -> bool:
        context = self.context
        with context.database.read() as connection:
            instruments = instruments_of_provider(connection, provider)
            watched = watched_symbols(connection) if instruments else []
            is_down = not instruments and provider in vendors_down(connection)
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
            with hold(context, f"fetch:{provider}") as lease:
                # Asked again, as another replica may have just finished.
                due = due_instruments(context, instruments, providers) if lease else []
                if lease and due:
                    work = self._work(lease)
                    with recorded(context, work, "fetch", "schedule", [one.symbol for one in due]):
                        fetch(context, due, providers, work)
                return bool(due)

    def scan(self) -> bool:
        close_abandoned_runs(self.context)
        was_asked = self._scan_as_asked()
        return self._scan_what_is_due() or was_asked

    def brief(self) -> bool:
        return send_briefings(self.context)

    def deliver(self) -> bool:
        """To every target at once. The scheduler gives each a job of its own instead."""
        routed, targets = self.route(), self.context.settings.webhooks
        with ThreadPoolExecutor(max(len(targets), 1)) as pool:
            return any([routed, *pool.map(self.deliver_to, targets)])

    def route(self) -> bool:
        if not needs_routing(self.context):
            return False
        with hold(self.context, "deliver") as lease:
            if lease:
                route(self.context)
            return lease is not None

    def deliver_to(self, target: WebhookTarget) -> bool:
        if not is_owed(self.context, target):
            return False
        with hold(self.context, f"deliver:{target.name}") as lease:
            if lease:
                deliver_to(self.context, target, self._work(lease).should_stop)
            return lease is not None

    def prune(self) -> bool:
        return prune(self.context)

    def _is_needed_as_fallback(self, provider: str) -> bool:
        with self.context.database.read() as connection:
            everyone = get_instruments(connection)
            own = [one for one in everyone if one.is_fetched and one.fallback_provider == provider]
            return any(feed.failures for feed in load_feeds(connection, own).values())

    def _scan_as_asked(self) -> bool:
        if not self._queued():
            return False
        with hold(self.context, "scan") as lease:
            if lease:
                for run in self._queued():  # read again, or two replicas could take one run
                    self._scan(lease, self._due(run.symbols), run)
            return lease is not None

    def _scan_what_is_due(self) -> bool:
        if not (due := self._due()) and not any(portfolios_due(self.context)):
            return False
        with hold(self.context, "scan") as lease:
            if lease:
                # If another replica has just done some of them, the scan finds nothing to store.
                self._scan(lease, due, None)
            return lease is not None

    def _queued(self) -> list[Run]:
        with self.context.database.read() as connection:
            return queued_runs(connection)

    def _due(self, symbols: Collection[str] = ()) -> list[tuple[Instrument, int]]:
        """Those that have days to scan, and how many."""
        with self.context.database.read() as connection:
            everyone = get_instruments(connection)
        wanted = [one for one in everyone if not symbols or one.symbol in symbols]
        return [(one, days) for one in wanted if (days := days_due(self.context, [one]))]

    def _scan(self, lease: Lease, due: list[tuple[Instrument, int]], run: Run | None) -> None:
        context, work = self.context, self._work(lease)
        days = sum(own_days for _, own_days in due)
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
            scan(context, [instrument for instrument, _ in due], engine, work)

    def _work(self, lease: Lease) -> Work:
        return Work(should_stop=lambda: self.stopping() or lease.is_lost())
