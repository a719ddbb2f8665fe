"""What the CLI, the API and the scheduler pass to every feature."""

from dataclasses import dataclass

from app.core.clock import Clock, system_clock
from app.core.database import Database
from app.core.schema import migrate
from app.core.settings import Settings
from app.markets.calendars import Calendars


@dataclass(frozen=True)
class Context:
    settings: Settings
    database: Database
    clock: Clock
    calendars: Calendars


def open_context(settings: Settings, clock: Clock = system_clock) -> Context:
    """Connect, and create or migrate the schema."""
    database = Database(settings.database_url.get_secret_value())
    migrate(database)
    return Context(settings, database, clock, Calendars(database, clock))
