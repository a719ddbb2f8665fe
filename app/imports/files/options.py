"""Defines the options with which a user says how to read a file that is ambiguous."""

from collections.abc import Iterable
from typing import Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import BaseModel, ConfigDict, ValidationError, field_validator

from app.bars.cleaning import Stamp
from app.core.errors import InvalidInput, describe_invalid

OPTIONS_FILE = "options.json"  # holds the options for the files in a drop folder
Role = Literal["timestamp", "date", "time", "open", "high", "low", "close", "volume", "symbol"]
DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]


class ReadOptions(BaseModel):
    """The user's instructions for reading a file. Whatever is left unset is inferred."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    timezone: str | None = None
    stamp: Stamp | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    columns: dict[Role, str] = {}  # a name, a number from 1, or "" to ignore the role

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is None:
            return None
        for known in available_timezones():
            if known.lower() == name.lower():
                return known
        raise ValueError(f"{name[:60]!r} is not a zone; use a name such as UTC or Europe/Berlin")

    @property
    def zone(self) -> ZoneInfo | None:
        return ZoneInfo(self.timezone) if self.timezone else None


def read_options(columns: Iterable[str] = (), **values: str | None) -> ReadOptions:
    """Build validated options from command flags or query parameters.

    `columns` holds ROLE=NAME pairs, such as "high=Peak".
    """
    try:
        return ReadOptions.model_validate({**values, "columns": named_values(columns, "--column")})
    except ValidationError as error:
        raise InvalidInput(f"Bad option. {describe_invalid(error.errors())}.") from None


def named_values(pairs: Iterable[str], flag: str) -> dict[str, str]:
    """Parse the NAME=VALUE pairs given with `flag` into a dict, with the names in lower case."""
    values = {}
    for pair in pairs:
        name, equals, value = pair.partition("=")
        if not equals:
            raise InvalidInput(f"{flag} takes NAME=VALUE, not {pair[:60]!r}.")
        values[name.strip().lower().replace("-", "_")] = value.strip()
    return values
