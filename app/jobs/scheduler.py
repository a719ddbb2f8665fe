"""Runs the recurring jobs (duties), such as fetching and scanning, in background threads.

Each runs at a fixed interval and works out for itself what is due, so time zones and missed ticks
do not matter.
"""

import datetime as dt
import logging
import threading
from collections.abc import Callable, Collection
from functools import partial

import sqlalchemy as sa
from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.schedulers.background import BackgroundScheduler

from app.context import Context
from app.core.clock import system_clock
from app.core.database import OutdatedRelease
from app.core.errors import describe
from app.jobs.duties import FETCHED_PROVIDERS, Duties
from app.jobs.live import LiveDuties

log = logging.getLogger(__name__)
_DELIVERY_SECONDS = 5.0
_LIVE_SECONDS = 1.0  # a job that is not due returns at once
_PRUNING_SECONDS = 3600.0
_HISTORY = ":history"


class Scheduler:
    """The runner of the background jobs, such as fetching, scanning and sending notifications.

    Each provider and each notification target has its own job, and no job waits for another. Long
    histories are fetched and scanned in separate jobs, so that they never delay the latest close.
    """

    def __init__(self, context: Context, *, beside_requests: bool = False) -> None:
        self._stopping = threading.Event()
        self._lock = threading.Lock()
        self._wanted: set[str] = set()
        duties = Duties(context, self._stopping.is_set, beside_requests=beside_requests)
        targets = {f"deliver:{target.name}": target for target in context.settings.webhooks}
        live_jobs = LiveDuties(context).jobs() if context.settings.live else {}
        threads = 2 * len(FETCHED_PROVIDERS) + len(targets) + len(live_jobs) + 5
        self._scheduler = BackgroundScheduler(
            timezone=dt.UTC,
            executors={"default": ThreadPoolExecutor(threads)},
            job_defaults={"misfire_grace_time": None, "coalesce": True, "max_instances": 1},
        )
        tick = context.settings.tick_seconds
        for provider in FETCHED_PROVIDERS:
            fetch = partial(duties.fetch, provider)
            self._add(f"fetch:{provider}", partial(fetch, "closes"), tick, then=["scan"])
            self._add(f"fetch:{provider}{_HISTORY}", partial(fetch, "history"), tick, then=["scan"])
        self._add("scan", duties.scan_closes, tick, then=["brief", "deliver"])
        self._add(f"scan{_HISTORY}", duties.backfill, tick, then=["brief", "deliver"])
        self._add("brief", duties.brief, tick, then=targets)
        self._add("deliver", duties.route, min(tick, _DELIVERY_SECONDS), then=targets)
        for name, target in targets.items():
            self._add(name, partial(duties.deliver_to, target), min(tick, _DELIVERY_SECONDS))
        for name, job in live_jobs.items():
            self._add(name, job, min(tick, _LIVE_SECONDS), then=["deliver"])
        self._add("prune", duties.prune, _PRUNING_SECONDS)

    def start(self) -> None:
        self._scheduler.start()

    def stop(self) -> None:
        """Stop the jobs, and return once running work has reached a point it can resume from."""
        with self._lock:
            self._stopping.set()
        self._scheduler.shutdown(wait=True)

    def wake(self, duty: str) -> None:
        """Run the named job now, or again as soon as it ends if it is already running.

        Its twin for long histories, such as "scan:history" for "scan", is run too.
        """
        with self._lock:
            for job in (duty, duty + _HISTORY):
                if not self._stopping.is_set() and self._scheduler.get_job(job):
                    self._wanted.add(job)
                    self._scheduler.modify_job(job, next_run_time=system_clock())

    def _add(
        self, name: str, duty: Callable[[], bool], seconds: float, then: Collection[str] = ()
    ) -> None:
        """Schedule `duty` as the job `name`, to run now and then every `seconds`.

        Whenever it returns True, meaning that it did some work, the jobs named in `then` run at
        once.
        """

        def run() -> None:
            self._wanted.add(name)
            while name in self._wanted and not self._stopping.is_set():
                self._wanted.discard(name)
                try:
                    for follower in then if duty() else ():
                        self.wake(follower)
                except OutdatedRelease:
                    return  # the process is about to stop, and says why
                except sa.exc.SQLAlchemyError as error:
                    log.warning("%s will be tried again: %s", name, describe(error))
                except Exception:
                    log.exception("%s failed, and will be tried again", name)

        self._scheduler.add_job(
            run, "interval", seconds=seconds, id=name, next_run_time=system_clock()
        )
