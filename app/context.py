"""Bundles the settings, database, clock and calendars that every feature needs."""

from dataclasses import dataclass

from app.core.clock import Clock, system_clock
from app.core.database import Database
from app.core.schema import migrate
from app.core.settings import Settings
from app.markets.calendars import Calendars


@dataclass(frozen=True)
class Context:
    """The shared resources that the commands, the API and the scheduler pass to every feature."""

    settings: Settings
    database: Database
    clock: Clock
    calendars: Calendars


def open_context(settings: Settings, clock: Clock = system_clock) -> Context:
    """Connect to the database, create or migrate its schema, and return a `Context` for it."""
    database = Database(settings.database_url.get_secret_value())
    migrate(database)
    return Context(settings, database, clock, Calendars(database, clock))
