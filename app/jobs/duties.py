"""The scheduler's duties. Each looks at stored state, and does what is due under a lease."""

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
from app.notifications.delivery import deliver_to, is_owed
from app.notifications.routing import needs_routing, route
from app.portfolios.store import held_instrument_ids

FETCHED_PROVIDERS = [name for name in PROVIDER_NAMES if name != "none"]
_DAYS_IN_A_TURN = 4000  # of a backfill
_Due = tuple[Instrument, int]  # with its number of days to scan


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
        if self.context.settings.live:  # only now, so that no close waits for quotes
            LiveDuties(self.context, self.yahoo_history).all_in_turn()
            self.deliver()
        self.prune()

    def fetch(self, provider: str, only: Literal["closes", "history"] | None = None) -> bool:
        """Fetch what is due from one provider, for new instruments' history, the rest, or both."""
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
        """Judge all that is due, closes and backfills alike, in one go."""
        close_abandoned_runs(self.context)
        was_asked = self._scan_as_asked("scan")
        due = self._due()
        if not due and not any(portfolios_due(self.context)):
            return was_asked
        return self._scan_under("scan", due) or was_asked

    def scan_closes(self) -> bool:
        """Judge the latest days that are due, and assess them, whatever is being backfilled."""
        close_abandoned_runs(self.context)
        due = self._due(part="closes")
        if not due and not any(portfolios_due(self.context, part="closes")):
            return False
        return self._scan_under("scan", due, "closes")

    def backfill(self) -> bool:
        """Judge long histories and the scans that were asked for, beside `scan_closes`."""
        was_asked = self._scan_as_asked("backfill")
        due = self._due(part="history")
        if not due and not any(portfolios_due(self.context, part="history")):
            return was_asked
        return self._scan_under("backfill", due, "history") or was_asked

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

    def _scan_as_asked(self, lease_name: str) -> bool:
        if not self._queued():
            return False
        with hold(self.context, lease_name) as lease:
            if lease:
                for run in self._queued():  # read again, or two replicas could take one run
                    self._scan(lease, self._due(run.symbols), run)
            return lease is not None

    def _scan_under(self, lease_name: str, due: list[_Due], part: ScanPart = "all") -> bool:
        with hold(self.context, lease_name) as lease:
            if lease:
                # If another replica has just done some of them, the scan finds nothing to store.
                self._scan(lease, due, None, part)
            return lease is not None

    def _queued(self) -> list[Run]:
        with self.context.database.read() as connection:
            return queued_runs(connection)

    def _due(self, symbols: Collection[str] = (), part: ScanPart = "all") -> list[_Due]:
        """Return the instruments that have days to scan, each with how many."""
        with self.context.database.read() as connection:
            everyone = get_instruments(connection)
        wanted = [fund for fund in everyone if not symbols or fund.symbol in symbols]
        return [(fund, days) for fund in wanted if (days := days_due(self.context, [fund], part))]

    def _scan(self, lease: Lease, due: list[_Due], run: Run | None, part: ScanPart = "all") -> None:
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
            if part == "history":
                self._backfill_in_turns(due, engine, work)
            else:
                scan(context, [instrument for instrument, _ in due], engine, work, part)

    def _backfill_in_turns(self, due: list[_Due], engine: Engine, work: Work) -> None:
        """Backfill a few instruments at a time, so that an urgent newcomer waits for no more."""
        tried: set[int] = set()
        while not work.should_stop():
            with self.context.database.read() as connection:
                held = held_instrument_ids(connection)
            turn, days = [], 0
            for fund, own_days in sorted(due, key=lambda own: (own[0].id not in held, own[1])):
                if days < _DAYS_IN_A_TURN:
                    turn.append(fund)
                    days += own_days
            scan(self.context, turn, engine, work, "history")
            tried.update(fund.id for fund in turn)
            if not (due := [own for own in self._due(part="history") if own[0].id not in tried]):
                return

    def _work(self, lease: Lease) -> Work:
        return Work(should_stop=lambda: self.stopping() or lease.is_lost())
