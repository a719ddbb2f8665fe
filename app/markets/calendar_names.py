"""Lists and checks the names of exchange calendars.

exchange_calendars takes half a second to import, so it is imported only when needed.
"""

from functools import lru_cache

from app.core.errors import InvalidInput

_ALIASES = {"XSHE": "XSHG"}


def calendar_names() -> list[str]:
    """Return the names of all exchange calendars, without their aliases."""
    import exchange_calendars

    return list(exchange_calendars.get_calendar_names(include_aliases=False))


@lru_cache(maxsize=256)
def calendar_name(text: str) -> str:
    """Return a calendar's standard name, such as "XNYS" for "nyse", or raise InvalidInput."""
    import exchange_calendars

    names = {name.upper(): name for name in exchange_calendars.get_calendar_names()} | _ALIASES
    name = names.get(text.strip().upper())
    if name is None:
        known = ", ".join(calendar_names())
        raise InvalidInput(f"Unknown calendar {text[:40]!r}. Choose one of {known}.")
    return str(exchange_calendars.resolve_alias(name))
