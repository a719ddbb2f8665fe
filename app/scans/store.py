"""Stores verdicts as revisions."""

import datetime as dt
from dataclasses import dataclass
from typing import Literal, NamedTuple

import sqlalchemy as sa

from app import __version__
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument
from app.scans.tables import verdicts
from app.scans.verdict import Verdict
from app.scans.windows import settings_digest

# Why a day has a new verdict: its own bars, splits or distributions are new or have changed; those
# of other days, or the calendar, have; or the parameters or the method have.
Cause = Literal["own", "other", "settings"]


class Stored(NamedTuple):
    id: int
    revision: int
    fingerprint: str
    day_digest: str | None
    settings_digest: str | None
    effective_date: dt.date
    created_at: dt.datetime
    superseded_at: dt.datetime | None


@dataclass(frozen=True)
class Change:
    date: dt.date
    verdict: Verdict | None  # None: withdrawn, as the date is no longer one to judge
    revision: int
    cause: Cause
    first_judged_at: dt.datetime
    moved: bool = False  # its signal is now for another day


_BETWEEN = (
    sa.select(verdicts.c.date, *(verdicts.c[name] for name in Stored._fields))
    .where(
        verdicts.c.instrument_id == sa.bindparam("instrument"),
        verdicts.c.date.between(sa.bindparam("first"), sa.bindparam("last")),
    )
    .order_by(verdicts.c.date, verdicts.c.revision)
)
_SUPERSEDE = verdicts.update().where(verdicts.c.id == sa.bindparam("verdict_id"))


def current_verdicts(
    connection: sa.Connection, instrument: Instrument, first: dt.date, last: dt.date
) -> dict[dt.date, Stored]:
    return _current(_revisions(connection, instrument, first, last))


def store_verdicts(
    connection: sa.Connection,
    instrument: Instrument,
    calendar: Calendar,
    span: tuple[dt.date, dt.date],
    new: list[Verdict] | None,
    now: dt.datetime,
) -> list[Change]:
    """Add what differs from the current verdicts or, given None, withdraw all in the span.

    The instrument must be locked.
    """
    revisions, settings = (
        _revisions(connection, instrument, *span),
        settings_digest(instrument.parameters),
    )
    current = _current(revisions)

    def change(day: dt.date, verdict: Verdict | None) -> Change:
        if day not in revisions:
            return Change(day, verdict, 1, "own", now)
        first, old = revisions[day][0], revisions[day][-1]
        cause: Cause = "other" if old.settings_digest == settings else "settings"
        if verdict is None:
            return Change(day, None, old.revision, cause, first.created_at)
        cause = "own" if verdict.day_digest != old.day_digest else cause
        moved = verdict.effective_date != old.effective_date
        return Change(day, verdict, old.revision + 1, cause, first.created_at, moved)

    changes = [
        change(day, None) for day in current if new is None or calendar.index_of(day) is None
    ]
    changes += [
        change(verdict.date, verdict)
        for verdict in new or []
        if verdict.date not in current or current[verdict.date].fingerprint != verdict.fingerprint
    ]
    superseded = [
        {"verdict_id": current[one.date].id, "superseded_at": now}
        for one in changes
        if one.date in current
    ]
    if superseded:
        connection.execute(_SUPERSEDE, superseded)
    common = {
        "instrument_id": instrument.id,
        "created_at": now,
        "code_version": __version__,
        "parameters": instrument.parameters.model_dump(),
        "settings_digest": settings,
    }
    rows = [
        common | _columns(one.verdict) | {"revision": one.revision}
        for one in changes
        if one.verdict
    ]
    if rows:
        connection.execute(verdicts.insert(), rows)
    return sorted(changes, key=lambda one: one.date)


def _columns(verdict: Verdict) -> dict[str, object]:
    explanation = verdict.explanation and verdict.explanation.model_dump(mode="json")
    move = verdict.move and verdict.move.model_dump(mode="json")
    return {**vars(verdict), "explanation": explanation, "move": move}


def _current(revisions: dict[dt.date, list[Stored]]) -> dict[dt.date, Stored]:
    return {day: own[-1] for day, own in revisions.items() if own[-1].superseded_at is None}


def _revisions(
    connection: sa.Connection, instrument: Instrument, first: dt.date, last: dt.date
) -> dict[dt.date, list[Stored]]:
    """Oldest first."""
    found: dict[dt.date, list[Stored]] = {}
    bounds = {"instrument": instrument.id, "first": first, "last": last}
    for day, *columns in connection.execute(_BETWEEN, bounds).all():
        found.setdefault(day, []).append(Stored(*columns))
    return found
