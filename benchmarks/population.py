"""Fills a large database quickly, by scanning a few instruments and copying their rows."""

import sqlalchemy as sa

from app.core.database import metadata
from tests.support.market import bars, calendar
from tests.support.world import World

LAST_DAY = "2026-12-11"
TEMPLATES = 4


def populate(
    world: World,
    instruments: int,
    days: int,
    days_with_bars: int | None = None,
    *,
    provider: str = "simulated",
    templates: int = TEMPLATES,
    days_with_rows: int | None = None,
) -> None:
    """Create the instruments S1, S2... each with `days` of verdicts up to LAST_DAY.

    The first `templates` instruments are really scanned, and the rest are copies. A copy gets bars
    for only the last `days_with_bars` days. `days_with_rows` cuts its rows of single bars further,
    which saves minutes; no scan or page reads those rows.
    """
    sessions = calendar()
    world.set_time(f"{LAST_DAY} 23:00")
    last = sessions.last_closed(world.now)
    for number in range(1, templates + 1):
        frame = bars(str(sessions.day(last - days + 1)), LAST_DAY, symbol=f"S{number}")
        world.load(frame, f"S{number}")
    world.run("scan")
    world.sql(f"UPDATE instruments SET provider = '{provider}'")
    kept = last - (days_with_bars or days) + 1
    rows_kept = last - days_with_rows + 1 if days_with_rows else kept
    conditions = {
        "bars": f"start_epoch >= {sessions.opens[rows_kept]}",
        "days": f"date >= '{sessions.day(kept)}'",
    }
    with world.context.database.write() as connection:
        for number in range(templates + 1, instruments + 1):
            template = (number - 1) % templates + 1
            copy_rows(
                connection,
                "instruments",
                {"id": number, "symbol": f"'S{number}'"},
                f"id = {template}",
            )
            for table in ("bars", "days", "verdicts", "alerts"):
                condition = f"instrument_id = {template} AND {conditions.get(table, 'true')}"
                copy_rows(connection, table, {"instrument_id": number}, condition)
    if not world.context.database.is_sqlite:
        world.sql("ANALYZE")  # as autovacuum would have by now
        world.sql("CHECKPOINT")


def copy_rows(
    connection: sa.Connection, table: str, changes: dict[str, object], condition: str
) -> None:
    """Duplicate a table's rows that match an SQL condition, with new values in some columns."""
    names = [c.name for c in metadata.tables[table].c if c.name != "id" or "id" in changes]
    values = ", ".join(str(changes.get(name, name)) for name in names)
    connection.exec_driver_sql(
        f"INSERT INTO {table} ({', '.join(names)}) SELECT {values} FROM {table} WHERE {condition}"
    )
