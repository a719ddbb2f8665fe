"""Creates the database's schema or brings it up to date, and backs up a SQLite database."""

import sqlite3
from pathlib import Path
from typing import TYPE_CHECKING

import sqlalchemy as sa

from app.core.database import Database
from app.core.errors import Conflict, InvalidInput

if TYPE_CHECKING:
    from alembic.config import Config

HEAD = "0013"  # saves loading Alembic at every start; a test checks it against the scripts
_MIGRATION_LOCK = 0x52414E47
_IN_EVERY_RELEASE = {"instruments", "verdicts"}
_SCRIPTS = Path(__file__).parents[2] / "migrations"


def migrate(database: Database) -> None:
    """Create the database's schema, or upgrade it to the version that this release uses.

    Many processes may call this at once. A newer release's database raises `Conflict`, and is left
    untouched.
    """
    database.schema = None
    with database.read() as connection:
        revision = current_revision(connection)
    if revision != HEAD:
        _upgrade(database)
    if database.is_sqlite:
        _use_write_ahead_log(database)
    database.schema = HEAD


def current_revision(connection: sa.Connection) -> str | None:
    """Return the database's Alembic revision, or None if it has no schema yet.

    Raise `Conflict` if the database belongs to another application.
    """
    tables = set(sa.inspect(connection).get_table_names())
    if "alembic_version" not in tables:
        return None
    if not tables >= _IN_EVERY_RELEASE:
        raise Conflict(
            "The database belongs to another application: it has an alembic_version table, but "
            "not Rangewatch's tables. Nothing was changed. Point RANGEWATCH_DATABASE_URL at a "
            "database of its own."
        )
    return connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()


def alembic_config(connection: sa.Connection) -> "Config":
    """Return an Alembic configuration that runs Rangewatch's migrations on the connection."""
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(_SCRIPTS).replace("%", "%%"))
    return config


def _upgrade(database: Database) -> None:
    """Run the pending migrations in one transaction, while other processes wait for a lock."""
    from alembic import command
    from alembic.script import ScriptDirectory

    with database.write() as connection:
        if not database.is_sqlite:
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
        config = alembic_config(connection)
        known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
        revision = current_revision(connection)
        if revision is not None and revision not in known:
            raise Conflict(
                f"The database has schema {revision!r}, from a newer release than this one "
                f"(schema {HEAD}). Nothing was changed. Upgrade Rangewatch, or restore a backup."
            )
        command.upgrade(config, "head")


def _use_write_ahead_log(database: Database) -> None:
    """Switch a SQLite database to write-ahead logging, so that reads do not wait for writes."""
    with database.read() as connection:
        if connection.exec_driver_sql("PRAGMA journal_mode").scalar() == "wal":
            return
    from tenacity import Retrying, retry_if_exception_message, stop_after_delay, wait_random

    # Changing the journal mode does not wait for other connections as a write does.
    for attempt in Retrying(
        retry=retry_if_exception_message(match=".*locked"),
        wait=wait_random(0, 0.1),
        stop=stop_after_delay(30),
        reraise=True,
    ):
        with attempt, database.read() as connection:
            connection.exec_driver_sql("PRAGMA journal_mode = WAL")


def back_up(database: Database, target: Path) -> None:
    """Write a consistent copy of a SQLite database to a new file, even while it is in use."""
    if not database.is_sqlite:
        raise InvalidInput("This database is PostgreSQL: back it up with pg_dump.")
    if target.exists():
        raise Conflict(f"{target} already exists. Choose another name.")
    partial = target.with_name(f"{target.name}.partial")
    partial.unlink(missing_ok=True)
    source = sqlite3.connect(str(database.url.database))
    try:
        source.execute("VACUUM INTO ?", [str(partial)])
    except sqlite3.Error as error:
        raise InvalidInput(f"Cannot write {target}: {error}.") from None
    finally:
        source.close()
    partial.rename(target)
