"""Signals: a verdict's downside alert, and the position that it implies for the next day."""

import datetime as dt
from collections.abc import Sequence
from typing import Any, Literal

import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.core.paging import Page, Selection, fetch_page
from app.markets.instruments import Instrument, of_symbol
from app.markets.tables import instruments
from app.scans.tables import verdicts
from app.scans.verdict import Outcome, rarity_text


class _Symbol(BaseModel):
    symbol: str = Field(examples=["SPY"])


class Signal(Outcome, _Symbol):
    position: Literal[0, 1] = Field(
        description="For effective_date: 0 after a downside alert, and otherwise 1, also when "
        "the day was not evaluated."
    )
    stale: bool = Field(description="effective_date has closed: do not act on this position.")
    rarity_text: str | None = Field(examples=["the most unusual of the last 120 days"])
    revision: int = Field(examples=[1])
    simulated: bool


_SIGNALS = sa.select(
    instruments.c.symbol,
    instruments.c.provider,
    verdicts.c.instrument_id,
    verdicts.c.revision,
    *(verdicts.c[name] for name in Outcome.model_fields),
)
_EARLIER = verdicts.alias("earlier")


def list_signals(
    connection: sa.Connection,
    selection: Selection,
    now: dt.datetime,
    *,
    status: str | None = None,
    as_of: dt.datetime | None = None,
    oldest_first: bool = False,
) -> Page[Signal]:
    query = _SIGNALS.select_from(verdicts.join(instruments)).where(
        in_force(verdicts, as_of),
        *of_symbol(connection, selection, verdicts.c.instrument_id),
        *selection.dates(verdicts.c.date),
    )
    if status:
        query = query.where(verdicts.c.status == status)
    keys = [verdicts.c.date, verdicts.c.instrument_id]
    rows, cursor = fetch_page(connection, query, keys, selection, descending=not oldest_first)
    return _page(rows, cursor, as_of or now)


def latest_signals(
    connection: sa.Connection,
    selection: Selection,
    now: dt.datetime,
    *,
    as_of: dt.datetime | None = None,
) -> Page[Signal]:
    """Each instrument's last signal, by symbol."""
    newest = (
        sa.select(_EARLIER.c.id)
        .where(
            _EARLIER.c.instrument_id == instruments.c.id,
            in_force(_EARLIER, as_of),
            *selection.dates(_EARLIER.c.date),
        )
        .order_by(_EARLIER.c.date.desc())
        .limit(1)
        .correlate(instruments)
        .scalar_subquery()
    )
    query = _SIGNALS.select_from(instruments.join(verdicts, verdicts.c.id == newest)).where(
        *of_symbol(connection, selection, instruments.c.id)
    )
    rows, cursor = fetch_page(connection, query, [instruments.c.symbol], selection)
    return _page(rows, cursor, as_of or now)


def in_force(table: sa.FromClause, as_of: dt.datetime | None = None) -> sa.ColumnElement[bool]:
    """Selects the verdicts that are current, or were at `as_of`."""
    if as_of is None:
        return table.c.superseded_at.is_(None)
    still = sa.or_(table.c.superseded_at.is_(None), table.c.superseded_at > as_of)
    return sa.and_(table.c.created_at <= as_of, still)


def _page(rows: list[dict[str, Any]], cursor: str | None, now: dt.datetime) -> Page[Signal]:
    for row in rows:
        row["position"] = 0 if row["downside_alert"] else 1
        row["stale"] = now >= row["expires_at"]
        row["rarity_text"] = row["rarity"] and rarity_text(row["rarity"], row["window_days"])
        row["simulated"] = row["provider"] == "simulated"
    return Page[Signal].model_validate({"items": rows, "next_cursor": cursor})


def recent_marks(
    connection: sa.Connection, watched: Sequence[Instrument], days: int
) -> dict[tuple[str, dt.date], str]:
    """One word for each of the instruments' verdicts in the last `days` that any of them has."""
    symbols = {instrument.id: instrument.symbol for instrument in watched}
    theirs = [verdicts.c.instrument_id.in_(symbols), in_force(verdicts)]
    dates = sa.select(verdicts.c.date).where(*theirs).distinct().order_by(verdicts.c.date.desc())
    first = min(connection.execute(dates.limit(days)).scalars(), default=dt.date.max)
    mark = sa.case(
        (verdicts.c.downside_alert, "downside"),
        (sa.and_(verdicts.c.short_event, verdicts.c.status == "normal"), "short_event"),
        else_=verdicts.c.status,
    )
    query = sa.select(verdicts.c.instrument_id, verdicts.c.date, mark)
    rows = connection.execute(query.where(*theirs, verdicts.c.date >= first))
    return {(symbols[instrument_id], day): word for instrument_id, day, word in rows}
