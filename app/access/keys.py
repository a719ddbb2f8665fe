"""Creates, checks and revokes API keys. Only their hashes are stored."""

import datetime as dt
import hashlib
import re
import secrets
from typing import Literal

import sqlalchemy as sa
from pydantic import BaseModel

from app.access.tables import api_keys
from app.core.database import upsert
from app.core.errors import Conflict, InvalidInput, NotFound

Scope = Literal["read", "write"]

_ANY = sa.select(api_keys.c.id).limit(1)
_BY_DIGEST = api_keys.select().where(
    api_keys.c.digest == sa.bindparam("digest"), api_keys.c.revoked_at.is_(None)
)


class ApiKey(BaseModel):
    """The name, scope and dates of an API key, without the secret key itself."""

    name: str
    scope: Scope
    created_at: dt.datetime
    revoked_at: dt.datetime | None


def create_key(connection: sa.Connection, name: str, scope: Scope, now: dt.datetime) -> str:
    """Create an API key and return its secret text, which cannot be read again later.

    A name can be used only once, even if its key has been revoked.
    """
    if not re.fullmatch(r"\w[\w .@-]{0,63}", name):
        raise InvalidInput("A key's name is up to 64 letters, digits, spaces and . @ _ -")
    key = f"rw_{secrets.token_urlsafe(32)}"
    row = {"name": name, "scope": scope, "digest": _digest(key), "created_at": now}
    insert = upsert(connection, api_keys).values(row).on_conflict_do_nothing()
    if connection.execute(insert.returning(api_keys.c.id)).first() is None:
        raise Conflict(f"There is, or was, a key named {name!r}. Choose another name.")
    return key


def revoke_key(connection: sa.Connection, name: str, now: dt.datetime) -> None:
    """Revoke the active API key with this name, or raise `NotFound`."""
    update = api_keys.update().where(api_keys.c.name == name, api_keys.c.revoked_at.is_(None))
    if not connection.execute(update.values(revoked_at=now)).rowcount:
        raise NotFound(f"No active key is named {name!r}. See `rangewatch keys list`.")


def delete_keys(connection: sa.Connection) -> None:
    """Delete all API keys, including revoked keys, so that the service no longer asks for one."""
    connection.execute(api_keys.delete())


def list_keys(connection: sa.Connection) -> list[ApiKey]:
    """Return all API keys, including revoked keys, the oldest first."""
    rows = connection.execute(api_keys.select().order_by(api_keys.c.id))
    return [ApiKey(**row._mapping) for row in rows]


def keys_are_on(connection: sa.Connection) -> bool:
    """Return whether any API key is stored, in which case callers need a key.

    Revoked keys count, so that revoking the last key does not open the service to everyone.
    """
    return connection.execute(_ANY).first() is not None


def find_key(connection: sa.Connection, key: str) -> ApiKey | None:
    """Return the record of the API key with this secret text, or None if unknown or revoked."""
    row = connection.execute(_BY_DIGEST, {"digest": _digest(key)}).first()
    return None if row is None else ApiKey(**row._mapping)


def _digest(key: str) -> str:
    """Return the SHA-256 hash under which an API key is stored."""
    # A key is 256 random bits, so a slow or salted hash would add nothing.
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()
