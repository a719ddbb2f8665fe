"""Stores verdicts, keeping each earlier version of a day's verdict as a numbered revision."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import sqlalchemy as sa

from app import __version__
from app.core.batches import OWNERS, rows_by_owner
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument
from app.scans.tables import verdicts
from app.scans.verdict import Verdict
from app.scans.windows import settings_digest

# Why a day has a new verdict. own: its bars, splits or distributions are new or have changed.
# other: another day's data or the calendar changed. settings: the parameters or the method did.
Cause = Literal["own", "other", "settings"]

_ROUNDING = 1e-6  # of a return or a volatility


class StoredRevision(NamedTuple):
    """The columns of a stored verdict that show whether, and why, a new verdict differs from it."""

    id: int
    revision: int
    fingerprint: str
    day_digest: str | None
    settings_digest: str | None
    effective_date: dt.date
    created_at: dt.datetime
    superseded_at: dt.datetime | None
    close_return: float | None = None
    volatility: float | None = None


Revisions = dict[dt.date, list[StoredRevision]]  # oldest first


@dataclass(frozen=True)
class VerdictChange:
    """A day's verdict that was just added, revised or withdrawn, with the cause."""

    date: dt.date
    verdict: Verdict | None  # None: withdrawn, as the date is no longer one to judge
    revision: int
    cause: Cause
    first_judged_at: dt.datetime
    moved: bool = False  # its signal is now for another day


_BETWEEN = (
    sa.select(
        verdicts.c.instrument_id,
        verdicts.c.date,
        *(verdicts.c[name] for name in StoredRevision._fields),
    )
    .where(
        verdicts.c.instrument_id.in_(OWNERS),
        verdicts.c.date.between(sa.bindparam("first"), sa.bindparam("last")),
    )
    .order_by(verdicts.c.date, verdicts.c.revision)
)
_SUPERSEDE = verdicts.update().where(verdicts.c.id == sa.bindparam("verdict_id"))


def current_among(revisions: Revisions) -> dict[dt.date, StoredRevision]:
    """Return the current revision of each date, leaving out dates whose verdict was withdrawn."""
    return {
        day: versions[-1]
        for day, versions in revisions.items()
        if versions[-1].superseded_at is None
    }


def revisions_of_each(
    connection: sa.Connection, ids: Iterable[int], first: dt.date, last: dt.date
) -> dict[int, Revisions]:
    """Return all verdict revisions from `first` to `last`, by instrument id and then by date."""
    revisions: dict[int, Revisions] = {}
    for instrument_id, rows in rows_by_owner(
        connection, _BETWEEN, ids, first=first, last=last
    ).items():
        revisions[instrument_id] = {}
        for _instrument_id, day, *columns in rows:
            revisions[instrument_id].setdefault(day, []).append(StoredRevision(*columns))
    return revisions


def store_verdicts(
    connection: sa.Connection,
    instrument: Instrument,
    calendar: Calendar,
    span: tuple[dt.date, dt.date],
    new: list[Verdict] | None,
    now: dt.datetime,
) -> list[VerdictChange]:
    """Store each `new` verdict that differs from the current one, and return the changes.

    Stored verdicts within the dates `span` are withdrawn if their date is no longer a trading day.
    If `new` is None, all of them are withdrawn. The caller must have locked the instrument.
    """
    writer = VerdictWriter(connection, now)
    changes = writer.store(instrument, calendar, span, new)
    writer.flush()
    return changes


class VerdictWriter:
    """A writer that collects several instruments' new verdicts, and stores them all on `flush`.

    Call `store` at most once for each instrument.
    """

    def __init__(self, connection: sa.Connection, now: dt.datetime) -> None:
        self._connection, self._now = connection, now
        self._superseded: list[dict[str, object]] = []
        self._added: list[dict[str, object]] = []

    def store(
        self,
        instrument: Instrument,
        calendar: Calendar,
        span: tuple[dt.date, dt.date],
        new: list[Verdict] | None,
        revisions: Revisions | None = None,
    ) -> list[VerdictChange]:
        """Queue each `new` verdict that differs from the current one, and return the changes.

        Stored verdicts within the dates `span` are withdrawn if their date is no longer a trading
        day, or if `new` is None. Pass the instrument's stored `revisions` in `span` to save a
        query, if they were read while it was locked.
        """
        if revisions is None:
            revisions = revisions_of_each(self._connection, [instrument.id], *span)[instrument.id]
        current, settings = current_among(revisions), settings_digest(instrument.parameters)
        changed: dict[dt.date, Verdict | None] = {
            day: None for day in current if new is None or calendar.index_of(day) is None
        }
        for verdict in new or []:
            old = current.get(verdict.date)
            if old is None or old.fingerprint != verdict.fingerprint:
                changed[verdict.date] = verdict
        changes = [
            _change(day, changed[day], revisions.get(day, []), settings, self._now)
            for day in sorted(changed)
        ]
        self._superseded += [
            {"verdict_id": current[day].id, "superseded_at": self._now}
            for day in changed
            if day in current
        ]
        common = {
            "instrument_id": instrument.id,
            "created_at": self._now,
            "code_version": __version__,
            "parameters": instrument.parameters.model_dump(),
            "settings_digest": settings,
        }
        self._added += [
            common | _columns(change.verdict) | {"revision": change.revision}
            for change in changes
            if change.verdict
        ]
        return changes

    def flush(self) -> None:
        """Write the queued verdicts, and mark those replaced or withdrawn as superseded."""
        if self._superseded:
            self._connection.execute(_SUPERSEDE, self._superseded)
        if self._added:
            self._connection.execute(verdicts.insert(), self._added)
        self._superseded, self._added = [], []


def _change(
    day: dt.date,
    verdict: Verdict | None,
    revisions: list[StoredRevision],
    settings: str,
    now: dt.datetime,
) -> VerdictChange:
    """Return the revision number and the cause of a day's new verdict, or of its withdrawal.

    `verdict` is None for a withdrawal. `revisions` are the day's stored versions, oldest first, and
    `settings` is a hash of the current method and parameters. The cause is "own" for the day's own
    data, "other" for another day's data or the calendar, or "settings".
    """
    if not revisions:
        return VerdictChange(day, verdict, 1, "own", now)
    first, old = revisions[0], revisions[-1]
    cause: Cause = "other" if old.settings_digest == settings else "settings"
    if verdict is None:
        return VerdictChange(day, None, old.revision, cause, first.created_at)
    if verdict.day_digest != old.day_digest:
        cause = "own"
    elif _rests_on_other_prices(verdict, old):
        cause = "other"  # late bars of an earlier day came in the same scan as new settings
    moved = verdict.effective_date != old.effective_date
    return VerdictChange(day, verdict, old.revision + 1, cause, first.created_at, moved)


def _rests_on_other_prices(verdict: Verdict, old: StoredRevision) -> bool:
    """Return whether the day's return or volatility forecast differs from the `old` revision's.

    No parameter affects either, so a difference means that prices have changed.
    """
    pairs = (old.close_return, verdict.close_return), (old.volatility, verdict.volatility)
    return any(a is not None and b is not None and abs(a - b) > _ROUNDING for a, b in pairs)


def _columns(verdict: Verdict) -> dict[str, object]:
    """Return the verdict as column values for the `verdicts` table."""
    explanation = verdict.explanation and verdict.explanation.model_dump(mode="json")
    move = verdict.move and verdict.move.model_dump(mode="json")
    night = verdict.night and verdict.night.model_dump(mode="json")
    return {**vars(verdict), "explanation": explanation, "move": move, "night": night}
