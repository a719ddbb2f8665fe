"""Records each fetch and scan as a run, and reads those records."""

import datetime as dt
import json
import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Literal

import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.context import Context
from app.core.errors import InvalidInput, NotFound, describe
from app.core.paging import Page, Selection, fetch_page
from app.core.work import RunError, Work
from app.jobs.leases import Lease, held_leases
from app.jobs.tables import runs
from app.markets.instruments import get_instrument, get_instruments

log = logging.getLogger(__name__)

RunKind = Literal["fetch", "scan"]
Trigger = Literal["schedule", "cli", "api"]


class Run(BaseModel):
    """The record of one fetch or scan: what started it, its state, and its counts and errors."""

    id: int = Field(examples=[7])
    kind: RunKind
    trigger: Trigger
    state: Literal["queued", "running", "succeeded", "failed", "interrupted"] = Field(
        description="`failed`: there are errors. The other instruments were still done."
    )
    symbols: list[str] = Field(
        description="The symbols that were asked for. Empty means all that needed it."
    )
    counts: dict[str, int] = Field(examples=[{"verdicts": 4, "alerts_raised": 1}])
    errors: list[RunError]
    created_at: dt.datetime
    started_at: dt.datetime | None
    finished_at: dt.datetime | None
    seconds: float | None
    notes: list[str] = []


def queue_scan(context: Context, symbols: Sequence[str]) -> Run:
    """Queue a scan of the symbols, or of all if none is given, and return the queued run."""
    with context.database.write() as connection:
        known = [fund.symbol for fund in get_instruments(connection, symbols)] if symbols else []
        return get_run(connection, _insert(connection, context, "scan", "api", known))


@contextmanager
def recorded(
    context: Context,
    work: Work,
    kind: RunKind,
    trigger: Trigger,
    symbols: Sequence[str] = (),
    *,
    run_id: int | None = None,
) -> Iterator[None]:
    """Log the fetch or scan in a `with` block as a run, with the counts and errors of `work`.

    `run_id` names a queued run to use instead of a new one. A scheduled run that did nothing and
    met no new error is deleted. An interrupted run that the API asked for is queued again.
    """
    started = time.monotonic()
    with context.database.write() as connection:
        run_id = run_id or _insert(connection, context, kind, trigger, symbols)
        lease = Lease(context, f"run:{run_id}")  # if it expires, this process has died
        lease.claim(connection)
        this_run = runs.c.id == run_id
        connection.execute(
            runs.update().where(this_run).values(state="running", started_at=context.clock())
        )
    with lease.kept():
        state = "interrupted"
        try:
            yield
            if not work.should_stop():
                state = "failed" if work.errors else "succeeded"
        except Exception as error:
            state = "failed"
            work.fail(None, describe(error))
            raise
        finally:
            counts = dict(+work.counts)
            result = (
                runs.update()
                .where(this_run)
                .values(
                    state="queued" if (state, trigger) == ("interrupted", "api") else state,
                    counts=counts,
                    notes=work.notes,
                    errors=[error.model_dump() for error in work.errors],
                    finished_at=context.clock(),
                    seconds=round(time.monotonic() - started, 3),
                )
            )
            with context.database.write() as connection:
                idle = (
                    trigger == "schedule"
                    and not counts
                    and _has_no_new_error(connection, kind, work)
                )
                connection.execute(runs.delete().where(this_run) if idle else result)
            if trigger != "cli" and not idle:
                log.info("Run %d (%s) %s: %s", run_id, kind, state, counts)
                for note in work.notes:
                    log.info("%s", note)
                for problem in work.errors:
                    log.warning("%s: %s", problem.symbol or kind, problem.message)


def _has_no_new_error(connection: sa.Connection, kind: RunKind, work: Work) -> bool:
    """Return whether all of the work's errors were also in the last finished run of its kind.

    A lasting fault is retried often, and need not be recorded each time.
    """
    if not work.errors:
        return True
    finished = sa.select(runs.c.errors).where(runs.c.kind == kind, runs.c.finished_at.is_not(None))
    last = connection.execute(finished.order_by(runs.c.id.desc()).limit(1)).scalar() or []
    return all(error.model_dump() in last for error in work.errors)


def close_abandoned_runs(context: Context) -> None:
    """Mark runs whose process died as interrupted, or queue them again if the API started them."""
    with context.database.read() as connection:
        running = connection.execute(sa.select(runs.c.id).where(runs.c.state == "running")).all()
        alive = held_leases(connection) if running else set()
    if dead := [row.id for row in running if f"run:{row.id}" not in alive]:
        state = sa.case((runs.c.trigger == "api", "queued"), else_="interrupted")
        update = runs.update().where(runs.c.id.in_(dead), runs.c.state == "running")
        with context.database.write() as connection:
            connection.execute(update.values(state=state))


def queued_runs(connection: sa.Connection) -> list[Run]:
    """Return the runs that are waiting to start, oldest first."""
    rows = connection.execute(runs.select().where(runs.c.state == "queued").order_by(runs.c.id))
    return [Run(**row._mapping) for row in rows]


def get_run(connection: sa.Connection, run_id: int) -> Run:
    row = connection.execute(runs.select().where(runs.c.id == run_id)).first()
    if row is None:
        raise NotFound(f"There is no run {run_id}.")
    return Run(**row._mapping)


def list_runs(
    connection: sa.Connection, selection: Selection, kind: str | None = None
) -> Page[Run]:
    """Return a page of the recorded fetches and scans, newest first.

    Filtering by a symbol also keeps the runs that were for all instruments.
    """
    query = runs.select().where(*selection.moments(runs.c.created_at))
    if kind:
        query = query.where(runs.c.kind == kind)
    if selection.tag is not None:
        raise InvalidInput("Runs have no tags. Filter them by symbol.")
    if selection.symbol is not None:
        quoted = json.dumps(get_instrument(connection, selection.symbol).symbol)
        named = sa.cast(runs.c.symbols, sa.Text)
        query = query.where(sa.or_(named == "[]", named.contains(quoted, autoescape=True)))
    rows, cursor = fetch_page(connection, query, [runs.c.id], selection, descending=True)
    return Page[Run].model_validate({"items": rows, "next_cursor": cursor})


def _insert(
    connection: sa.Connection,
    context: Context,
    kind: RunKind,
    trigger: Trigger,
    symbols: Sequence[str],
) -> int:
    """Insert a queued run, and return its id."""
    insert = runs.insert().values(
        kind=kind,
        trigger=trigger,
        state="queued",
        symbols=list(symbols),
        counts={},
        errors=[],
        created_at=context.clock(),
    )
    return int(connection.execute(insert.returning(runs.c.id)).scalar_one())
