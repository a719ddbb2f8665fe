"""Pauses sending to a target that asks us to wait (429, Retry-After) or is gone (410)."""

import datetime as dt
import hashlib
from collections.abc import Sequence
from typing import NamedTuple

import sqlalchemy as sa

from app.core.settings import WebhookTarget
from app.notifications.tables import target_pauses


class Pause(NamedTuple):
    """A stop in sending to a target, until a given time or, if the target is gone, with no end."""

    until: dt.datetime | None  # None: the target is gone


def pause_of(connection: sa.Connection, target: WebhookTarget, now: dt.datetime) -> Pause | None:
    """Return the target's current pause, or None if messages may be sent to it."""
    query = sa.select(target_pauses.c.until).filter_by(**_identity(target))
    row = connection.execute(query).first()
    return Pause(row.until) if row and (row.until is None or row.until > now) else None


def pause(connection: sa.Connection, target: WebhookTarget, until: dt.datetime | None) -> None:
    """Stop sending to a target until `until`, replacing any earlier pause.

    None means indefinitely, and is used when the target has answered HTTP 410 Gone.
    """
    lift_pauses(connection, [target.name])
    connection.execute(target_pauses.insert(), {**_identity(target), "until": until})


def lift_pauses(
    connection: sa.Connection, names: Sequence[str], *, only_gone: bool = False
) -> None:
    """End the pauses of the named targets, or with `only_gone` only those after 410 Gone."""
    delete = target_pauses.delete().where(target_pauses.c.target.in_(names))
    connection.execute(delete.where(target_pauses.c.until.is_(None)) if only_gone else delete)


def _identity(target: WebhookTarget) -> dict[str, str]:
    """Return the columns that identify a target's pause: its name, and a short hash of its URL.

    A pause therefore ends when the URL is changed.
    """
    # Four hex digits notice a new address, but are too few to confirm a guess at its password.
    tag = hashlib.sha256(target.url.get_secret_value().encode()).hexdigest()[:4]
    return {"target": target.name, "address_tag": tag}
