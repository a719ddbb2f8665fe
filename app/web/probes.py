"""Serves the routes for monitoring: /healthz, /readyz and /metrics."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Literal, get_args

import sqlalchemy as sa
from fastapi import APIRouter, Depends, Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from pydantic import BaseModel

from app import __version__
from app.alerts.listing import count_open
from app.alerts.outages import vendors_down
from app.context import Context
from app.core.errors import Unavailable, describe
from app.core.paging import Selection
from app.core.schema import HEAD, current_revision
from app.fetching.feeds import error_totals
from app.jobs.duties import FETCHED_PROVIDERS
from app.jobs.leases import try_writing
from app.jobs.runs import list_runs
from app.live.today import Status, today
from app.live.vendors.health import source_states
from app.markets.calendars import BrokenCalendar
from app.markets.instruments import calendars_in_use
from app.notifications.backlog import count_backlog
from app.status.standings import Standing, standings
from app.web.guards import caller
from app.web.problems import PROBLEM_RESPONSES
from app.web.state import Ctx

log = logging.getLogger(__name__)
router = APIRouter(tags=["operations"], responses=PROBLEM_RESPONSES)


class Health(BaseModel):
    """The server's status and version, with any warnings for its operator."""

    status: Literal["ok"] = "ok"
    version: str = __version__
    warnings: list[str]


@router.get("/healthz")
def health(context: Ctx) -> Health:
    """Report that the server process is alive.

    The reply may list warnings, such as a holiday list that is running out. Restarting the server
    would cure none of them.
    """
    try:
        return Health(warnings=_warnings(context))
    except sa.exc.SQLAlchemyError:
        return Health(warnings=["The database is not available."])


@router.get("/readyz")
def ready(context: Ctx) -> Health:
    """Report whether the server is ready for work, and answer 503 if it is not.

    It is ready if the database has this release's schema, and accepts a write within a few seconds.
    """
    with context.database.read() as connection:
        if current_revision(connection) != HEAD:
            raise Unavailable("The database has another release's schema.")
    try:
        try_writing(context)
    except sa.exc.SQLAlchemyError as error:
        log.warning("Not ready, as a write failed: %s", describe(error))
        raise Unavailable("The database takes no writes, so no alert can be raised.") from None
    return Health(warnings=_warnings(context))


@router.get("/metrics", dependencies=[Depends(caller)], response_class=Response)
def metrics(context: Ctx) -> Response:
    """Return metrics for Prometheus.

    They are read from the database, so every replica gives the same figures.
    """
    return Response(
        generate_latest(_DatabaseCollector(context)), media_type=CONTENT_TYPE_PLAIN_0_0_4
    )


def _warnings(context: Context) -> list[str]:
    """Return warnings about the calendars in use, such as a holiday list that is running out."""
    with context.database.read() as connection:
        return context.calendars.warnings(calendars_in_use(connection))


class _DatabaseCollector(Collector):
    """A Prometheus collector that reads every metric from the database when it is scraped."""

    def __init__(self, context: Context) -> None:
        self._context = context

    def collect(self) -> Iterator[Metric]:
        with self._context.database.read() as connection:
            yield from self._markets(standings(connection, self._context))
            last = {
                kind: run
                for kind in ("fetch", "scan")
                for run in reversed(list_runs(connection, Selection(limit=20), kind).items)
                if run.finished_at
            }
            seconds = {kind: run.seconds or 0.0 for kind, run in last.items()}
            ends = {k: run.finished_at.timestamp() for k, run in last.items() if run.finished_at}
            errors = {kind: len(run.errors) for kind, run in last.items()}
            yield _gauge(
                "last_run_duration_seconds", "How long the last run took.", "kind", seconds
            )
            yield _gauge("last_run_timestamp_seconds", "When the last run ended.", "kind", ends)
            yield _gauge("last_run_errors", "Errors in the last run.", "kind", errors)
            yield _gauge(
                "webhook_backlog",
                "Undelivered events.",
                "state",
                count_backlog(connection, has_targets=bool(self._context.settings.webhooks)),
            )
            yield _gauge(
                "open_alerts", "Alerts nobody has handled.", "kind", count_open(connection)
            )
            down = vendors_down(connection)
            outages = {name: name in down for name in FETCHED_PROVIDERS}
            yield _gauge(
                "provider_down",
                "1 while the provider's outage holds up signals.",
                "provider",
                outages,
            )
            if self._context.settings.live:
                yield from self._live(connection)
            totals = dict.fromkeys(FETCHED_PROVIDERS, 0) | error_totals(connection)
        failures = CounterMetricFamily(
            "rangewatch_provider_errors", "Failed fetches.", labels=["provider"]
        )
        for provider, total in totals.items():
            failures.add_metric([provider], total)
        yield failures

    def _live(self, connection: sa.Connection) -> Iterator[Metric]:
        """Yield the metrics on live quotes and on today's warnings during trading."""
        rows, now = today(connection, self._context), self._context.clock()
        statuses = dict.fromkeys(get_args(Status), 0) | Counter(row.status for row in rows)
        yield _gauge("today", "Funds and portfolios whose market is open.", "status", statuses)
        warned = {str(level): sum(row.warning == level for row in rows) for level in (1, 2)}
        yield _gauge("today_warned", "Funds and portfolios warned of today.", "level", warned)
        ages: dict[str, float] = {}
        for row in rows:
            if row.quote_time:
                age = (now - row.quote_time).total_seconds()
                ages[row.calendar] = min(age, ages.get(row.calendar, age))
        yield _gauge("quote_age_seconds", "The age of the newest quote.", "calendar", ages)
        sources = source_states(connection)
        failing = {name: row.error is not None for name, row in sources.items()}
        yield _gauge("quotes_failing", "1 if the last poll for quotes failed.", "provider", failing)
        left_out = {name: row.left_out for name, row in sources.items()}
        yield _gauge(
            "quotes_left_out",
            "Funds that the rate budget left out of the last poll.",
            "provider",
            left_out,
        )

    def _markets(self, all_standings: list[Standing]) -> Iterator[Metric]:
        """Yield each calendar's metrics on its instruments, late data and holiday list."""
        markets: dict[str, list[Standing]] = defaultdict(list)
        for standing in all_standings:
            markets[standing.instrument.calendar].append(standing)
        date = self._context.clock().date()
        sizes = {name: len(members) for name, members in markets.items()}
        behind = {
            name: max(member.days_behind for member in members) for name, members in markets.items()
        }
        overdue = {
            name: sum(member.overdue for member in members) for name, members in markets.items()
        }
        failing = {
            name: sum(member.fault is not None for member in members)
            for name, members in markets.items()
        }
        days_left = {}
        for name in markets:
            with suppress(BrokenCalendar):  # its instruments count as failing
                days_left[name] = (self._context.calendars.get(name).published_until - date).days
        yield _gauge("instruments", "Watched instruments.", "calendar", sizes)
        yield _gauge(
            "instruments_failing", "Instruments that cannot be scanned.", "calendar", failing
        )
        yield _gauge("data_days_behind", "Closes without bars, at worst.", "calendar", behind)
        yield _gauge("signals_overdue", "Instruments whose verdict is late.", "calendar", overdue)
        yield _gauge(
            "calendar_days_left", "Days until the holiday list ends.", "calendar", days_left
        )


def _gauge(name: str, meaning: str, label: str, values: Mapping[str, float]) -> Metric:
    """Return the gauge `rangewatch_NAME`, with one sample for each value of a single label."""
    gauge = GaugeMetricFamily(f"rangewatch_{name}", meaning, labels=[label])
    for key, value in values.items():
        gauge.add_metric([key], value)
    return gauge
