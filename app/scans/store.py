"""Stores verdicts as revisions."""

import datetime as dt
from dataclasses import dataclass
from typing import NamedTuple

import sqlalchemy as sa

from app import __version__
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument
from app.scans.tables import verdicts
from app.scans.verdict import Verdict

_BETWEEN = (
    sa.select(
        verdicts.c.date,
        verdicts.c.id,
        verdicts.c.revision,
        verdicts.c.fingerprint,
        verdicts.c.reason_code,
        verdicts.c.day_return,
        verdicts.c.superseded_at.is_(None),
    )
    .where(
        verdicts.c.instrument_id == sa.bindparam("instrument"),
        verdicts.c.date.between(sa.bindparam("first"), sa.bindparam("last")),
    )
    .order_by(verdicts.c.date, verdicts.c.revision)
)
_SUPERSEDE = verdicts.update().where(verdicts.c.id == sa.bindparam("verdict_id"))


class Stored(NamedTuple):
    id: int
    revision: int
    fingerprint: str
    reason_code: str | None
    day_return: float | None
    is_current: bool


@dataclass(frozen=True)
class Change:
    date: dt.date
    verdict: Verdict | None  # None: withdrawn, as the date is no longer a trading day
    revision: int
    is_first_word: bool  # not a second opinion on the same bars of the day


def current_verdicts(
    connection: sa.Connection, instrument: Instrument, first: dt.date, last: dt.date
) -> dict[dt.date, Stored]:
    latest = _latest_revisions(connection, instrument, first, last)
    return {day: stored for day, stored in latest.items() if stored.is_current}


def store_verdicts(
    connection: sa.Connection,
    instrument: Instrument,
    calendar: Calendar,
    span: tuple[dt.date, dt.date],
    new: list[Verdict],
    now: dt.datetime,
) -> list[Change]:
    """Add what differs from the current verdicts. The instrument must be locked."""
    latest = _latest_revisions(connection, instrument, *span)
    current = {day: stored for day, stored in latest.items() if stored.is_current}
    changes = [
        Change(day, None, stored.revision, False)
        for day, stored in current.items()
        if calendar.index_of(day) is None
    ]
    for verdict in new:
        old = latest.get(verdict.date)
        if old is None or not old.is_current or old.fingerprint != verdict.fingerprint:
            is_first = old is None or _has_new_bars(old, verdict)
            changes.append(Change(verdict.date, verdict, old.revision + 1 if old else 1, is_first))
    superseded = [
        {"verdict_id": current[change.date].id, "superseded_at": now}
        for change in changes
        if change.date in current
    ]
    if superseded:
        connection.execute(_SUPERSEDE, superseded)
    common = {
        "instrument_id": instrument.id,
        "created_at": now,
        "code_version": __version__,
        "parameters": instrument.parameters.model_dump(),
    }
    rows = [
        common | _columns(change.verdict) | {"revision": change.revision}
        for change in changes
        if change.verdict
    ]
    if rows:
        connection.execute(verdicts.insert(), rows)
    return sorted(changes, key=lambda change: change.date)


def _has_new_bars(old: Stored, new: Verdict) -> bool:
    became_usable = old.reason_code in ("missing", "too_thin", "flat") and new.distance is not None
    return became_usable or old.day_return != new.day_return


def _columns(verdict: Verdict) -> dict[str, object]:
    explanation = verdict.explanation and verdict.explanation.model_dump(mode="json")
    move = verdict.move and verdict.move.model_dump(mode="json")
    return {**vars(verdict), "explanation": explanation, "move": move}


def _latest_revisions(
    connection: sa.Connection, instrument: Instrument, first: dt.date, last: dt.date
) -> dict[dt.date, Stored]:
    rows = connection.execute(_BETWEEN, {"instrument": instrument.id, "first": first, "last": last})
    return {row[0]: Stored(*row[1:]) for row in rows.all()}
