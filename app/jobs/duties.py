"""The scheduler's duties. Each looks at stored state, and does what is due under a lease."""

from collections.abc import Callable
from dataclasses import dataclass

from app.alerts.delivery import deliver_due, has_work
from app.alerts.outages import end_outage, vendors_down
from app.bars.providers.registry import open_providers
from app.bars.providers.yahoo import History, yfinance_history
from app.context import Context
from app.jobs.engines import open_engine
from app.jobs.fetching import due_instruments, fetch
from app.jobs.leases import Lease, hold
from app.jobs.retention import prune
from app.jobs.runs import Run, Work, close_abandoned_runs, queued_runs, recorded
from app.jobs.scanning import days_due, scan
from app.markets.instruments import (
    PROVIDER_NAMES,
    Instrument,
    get_instruments,
    instruments_of_provider,
    watched_symbols,
)

FETCHED_PROVIDERS = [name for name in PROVIDER_NAMES if name != "none"]
_LONG_SCAN = 500  # days; worth starting a process for


@dataclass(frozen=True)
class Duties:
    """Each method returns whether it did anything."""

    context: Context
    stopping: Callable[[], bool] = lambda: False
    yahoo_history: History = yfinance_history

    def all_in_turn(self) -> None:
        for provider in FETCHED_PROVIDERS:
            self.fetch(provider)
        self.scan()
        self.deliver()
        self.prune()

    def fetch(self, provider: str) -> bool:
        context = self.context
        with context.database.read() as connection:
            instruments = instruments_of_provider(connection, provider)
            watched = watched_symbols(connection) if instruments else []
            is_down = not instruments and provider in vendors_down(connection)
        if is_down and not self._is_fallback(provider):
            with context.database.write() as connection:
                end_outage(connection, provider, "No instrument uses it now.", context.clock())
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
        if not any(self._scan_work()):
            return False
        with hold(self.context, "scan") as lease:
            if lease is None:
                return False
            queued, due = self._scan_work()
            for run in queued:
                self._scan(lease, run)
            if due:
                self._scan(lease, None)
            return True

    def deliver(self) -> bool:
        if not has_work(self.context):
            return False
        with hold(self.context, "deliver") as lease:
            if lease:
                deliver_due(self.context, self._work(lease).should_stop)
            return lease is not None

    def prune(self) -> bool:
        return prune(self.context)

    def _is_fallback(self, provider: str) -> bool:
        with self.context.database.read() as connection:
            everyone = get_instruments(connection)
        return any(one.is_fetched and one.fallback_provider == provider for one in everyone)

    def _scan_work(self) -> tuple[list[Run], list[Instrument]]:
        with self.context.database.read() as connection:
            queued, instruments = queued_runs(connection), get_instruments(connection)
        return queued, [one for one in instruments if days_due(self.context, [one])]

    def _scan(self, lease: Lease, run: Run | None) -> None:
        context, work = self.context, self._work(lease)
        due = [
            one
            for one in self._scan_work()[1]
            if not run or not run.symbols or one.symbol in run.symbols
        ]
        with (
            recorded(
                context, work, "scan", "api" if run else "schedule", run_id=run.id if run else None
            ),
            open_engine(
                context.settings.scan_workers, apart=days_due(context, due) > _LONG_SCAN
            ) as engine,
        ):
            scan(context, due, engine, work)

    def _work(self, lease: Lease) -> Work:
        return Work(should_stop=lambda: self.stopping() or lease.is_lost())
