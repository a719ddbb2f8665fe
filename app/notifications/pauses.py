"""Heeds a target that asks us to wait (429, Retry-After) or says that it is gone (410)."""

import datetime as dt
import hashlib
from collections.abc import Sequence
from typing import NamedTuple

import sqlalchemy as sa

from app.core.settings import WebhookTarget
from app.notifications.tables import target_pauses


class Pause(NamedTuple):
    until: dt.datetime | None  # None: the target is gone


def pause_of(connection: sa.Connection, target: WebhookTarget, now: dt.datetime) -> Pause | None:
    own = sa.select(target_pauses.c.until).filter_by(**_identity(target))
    row = connection.execute(own).first()
    return Pause(row.until) if row and (row.until is None or row.until > now) else None


def pause(connection: sa.Connection, target: WebhookTarget, until: dt.datetime | None) -> None:
    lift_pauses(connection, [target.name])
    connection.execute(target_pauses.insert(), {**_identity(target), "until": until})


def lift_pauses(
    connection: sa.Connection, names: Sequence[str], *, only_gone: bool = False
) -> None:
    theirs = target_pauses.delete().where(target_pauses.c.target.in_(names))
    connection.execute(theirs.where(target_pauses.c.until.is_(None)) if only_gone else theirs)


def _identity(target: WebhookTarget) -> dict[str, str]:
    # Enough to notice a new address, and too little to find a password in it by trying.
    tag = hashlib.sha256(target.url.get_secret_value().encode()).hexdigest()[:4]
    return {"target": target.name, "address_tag": tag}
