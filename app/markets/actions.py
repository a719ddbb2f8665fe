"""An instrument's splits and distributions: changes of price that are no gain or loss."""

import datetime as dt
import re
from collections.abc import Sequence
from fractions import Fraction
from typing import Literal, Self

import sqlalchemy as sa
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from app.core.database import upsert
from app.core.errors import InvalidInput, NotFound, describe_invalid
from app.core.paging import Page, Selection, fetch_page
from app.markets.instruments import Instrument, lock_instrument, update_instrument
from app.markets.tables import corporate_actions as table

ActionKind = Literal["split", "distribution"]
BY_HAND = "user"
_LARGEST_RATIO = 10_000

_BETWEEN = table.select().where(
    table.c.instrument_id == sa.bindparam("instrument"),
    table.c.date.between(sa.bindparam("first"), sa.bindparam("last")),
)


class Action(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    date: dt.date = Field(description="The first day that trades without it.")
    kind: ActionKind
    value: float = Field(
        ge=0,
        description="A split: new shares per old one, so 2 for 2-for-1, 0.1 for 1-for-10, and 1 "
        "for 'there was none'. A distribution: cash per share, in the prices' currency and unit.",
        examples=[2],
    )

    @model_validator(mode="after")
    def _plausible_ratio(self) -> Self:
        if self.kind == "split" and not 1 / _LARGEST_RATIO <= self.value <= _LARGEST_RATIO:
            raise ValueError(f"a split is from 1:{_LARGEST_RATIO} to {_LARGEST_RATIO}:1")
        return self


class StoredAction(Action):
    source: str = Field(description="`user`, or the vendor that reported it.")


def new_action(day: dt.date, kind: ActionKind, value: float) -> Action:
    try:
        return Action.model_validate({"date": day, "kind": kind, "value": value})
    except ValidationError as error:
        raise InvalidInput(f"Bad {kind}. {describe_invalid(error.errors())}.") from None


def parse_ratio(text: str) -> float:
    """
    >>> parse_ratio("2:1"), parse_ratio("1-for-10"), parse_ratio("1.5")
    (2.0, 0.1, 1.5)
    """
    match = re.fullmatch(r"(\d+(?:\.\d+)?)(?:\W*(?::|/|for)\W*(\d+(?:\.\d+)?))?", text.strip())
    if match is None or not float(match[2] or 1):
        raise InvalidInput(f"{text[:40]!r} is not a ratio. Write NEW:OLD, such as 2:1 or 1:10.")
    return float(match[1]) / float(match[2] or 1)


def ratio_text(ratio: float, joint: str = "-for-") -> str:
    """
    >>> ratio_text(1.5), ratio_text(0.1, ":")
    ('3-for-2', '1:10')
    """
    new, old = Fraction(ratio).limit_denominator(_LARGEST_RATIO).as_integer_ratio()
    return f"{new}{joint}{old}"


def store_actions(
    connection: sa.Connection, instrument: Instrument, actions: Sequence[Action], source: str
) -> int:
    """Returns how many were new or changed. A vendor never overrides what a user entered."""
    if not actions:
        return 0
    instrument = lock_instrument(connection, instrument)
    changed: list[dt.date] = []
    for action in actions:
        values = {"value": action.value, "source": source}
        differs = table.c.value != action.value
        replaces = sa.true() if source == BY_HAND else differs & (table.c.source != BY_HAND)
        statement = (
            upsert(connection, table)
            .values(instrument_id=instrument.id, date=action.date, kind=action.kind, **values)
            .on_conflict_do_update(index_elements=table.primary_key, set_=values, where=replaces)
        )
        changed += connection.execute(statement.returning(table.c.date)).scalars()
    if changed:
        _judge_again(connection, instrument, min(changed))
    return len(changed)


def remove_actions(
    connection: sa.Connection, instrument: Instrument, day: dt.date, kind: ActionKind | None = None
) -> None:
    instrument = lock_instrument(connection, instrument)
    delete = table.delete().where(table.c.instrument_id == instrument.id, table.c.date == day)
    if not connection.execute(delete.where(table.c.kind == kind) if kind else delete).rowcount:
        raise NotFound(f"{instrument.symbol} has no {kind or 'split or distribution'} on {day}.")
    _judge_again(connection, instrument, day)


def actions_between(
    connection: sa.Connection, instrument: Instrument, first: dt.date, last: dt.date
) -> list[Action]:
    """By date, and within a date the distribution first: it is per share of the day before."""
    rows = connection.execute(_BETWEEN, {"instrument": instrument.id, "first": first, "last": last})
    ordered = sorted(rows, key=lambda row: (row.date, row.kind))
    return [Action(date=row.date, kind=row.kind, value=row.value) for row in ordered]


def list_actions(
    connection: sa.Connection, instrument: Instrument, selection: Selection
) -> Page[StoredAction]:
    query = sa.select(*(table.c[name] for name in StoredAction.model_fields)).where(
        table.c.instrument_id == instrument.id, *selection.dates(table.c.date)
    )
    keys = [table.c.date, table.c.kind]
    rows, cursor = fetch_page(connection, query, keys, selection, descending=True)
    return Page[StoredAction].model_validate({"items": rows, "next_cursor": cursor})


def _judge_again(connection: sa.Connection, locked: Instrument, day: dt.date) -> None:
    scan_from = locked.scan_from and min(day, locked.scan_from)
    update_instrument(connection, locked, scan_from=scan_from, bars_version=locked.bars_version + 1)
