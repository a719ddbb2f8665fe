"""The names of the calendars. The library takes half a second to load, so it is loaded late."""

from functools import lru_cache

from app.core.errors import InvalidInput

_ALIASES = {"XSHE": "XSHG"}


def calendar_names() -> list[str]:
    import exchange_calendars

    return list(exchange_calendars.get_calendar_names(include_aliases=False))


@lru_cache(maxsize=256)
def calendar_name(text: str) -> str:
    import exchange_calendars

    names = {name.upper(): name for name in exchange_calendars.get_calendar_names()} | _ALIASES
    name = names.get(text.strip().upper())
    if name is None:
        known = ", ".join(calendar_names())
        raise InvalidInput(f"Unknown calendar {text[:40]!r}. Choose one of {known}.")
    return str(exchange_calendars.resolve_alias(name))
