"""Lets people acknowledge, resolve, reopen and comment on alerts, one or many at a time."""

import datetime as dt
from collections.abc import Sequence
from typing import Annotated, Any

import sqlalchemy as sa
from pydantic import BaseModel, ConfigDict, Field

from app.alerts.listing import AlertDetail, AlertState, alert_detail, matching
from app.alerts.tables import alert_history, alerts
from app.core.database import LARGEST_ID
from app.core.errors import Conflict, InvalidInput, NotFound
from app.core.paging import Selection
from app.core.settings import AlertKind
from app.core.text import some_of

AlertId = Annotated[int, Field(ge=1, le=LARGEST_ID)]
LONGEST_COMMENT = 4000
_KEPT_IN_HISTORY = ("summary", "verdict_revision", "episode_start")
_LOCKED = (
    sa.select(alerts.c.id, alerts.c.state, *(alerts.c[name] for name in _KEPT_IN_HISTORY))
    .order_by(alerts.c.id)
    .with_for_update()
)
_UPDATE = alerts.update().where(alerts.c.id == sa.bindparam("alert_id"))
_IDS_AT_ONCE = 10_000


class AlertFilter(BaseModel):
    """A filter that selects the alerts to change. An alert must match every field that is set."""

    model_config = ConfigDict(extra="forbid", populate_by_name=True)

    symbol: str | None = None
    tag: str | None = None
    kind: AlertKind | None = None
    state: AlertState | None = Field(None, examples=["open"])
    historical: bool | None = Field(None, examples=[False])
    first: dt.date | None = Field(None, alias="from")
    last: dt.date | None = Field(None, alias="to")
    up_to_id: AlertId | None = Field(
        None,
        description="Leave out alerts with a higher id, such as those raised since you last "
        "looked.",
    )

    def conditions(self, connection: sa.Connection) -> list[sa.ColumnElement[bool]]:
        """Return the filter as SQL conditions on the alerts table. An empty filter gives none."""
        selection = Selection(self.symbol, self.first, self.last, tag=self.tag)
        already_seen = [alerts.c.id <= self.up_to_id] if self.up_to_id else []
        return already_seen + matching(
            connection, selection, kind=self.kind, state=self.state, historical=self.historical
        )


class Handled(BaseModel):
    """The result of changing several alerts at once."""

    matched: int = Field(examples=[3])
    changed: int = Field(
        description="The number of alerts changed. Retracted alerts, and those already in that "
        "state, are not counted.",
        examples=[2],
    )
    ids: list[int] = Field(
        description="The ids of the alerts that were changed.", examples=[[41, 42]]
    )


def update_alert(
    connection: sa.Connection,
    alert_id: int,
    now: dt.datetime,
    *,
    state: str | None = None,
    comment: str | None = None,
    actor: str | None = None,
) -> AlertDetail:
    """Set an alert's state, add a comment or both, and return the alert with its history.

    `actor` is who did it. A retracted alert takes comments, but a new state raises `Conflict`.
    """
    (row,) = _lock_by_ids(connection, [alert_id])
    if state and row.state == "retracted":
        raise Conflict(f"Alert {alert_id} was retracted. It takes comments, but keeps its state.")
    _store_changes(connection, [row], now, state, comment, actor)
    return alert_detail(connection, alert_id)


def update_alerts(
    connection: sa.Connection,
    which: Sequence[int] | AlertFilter,
    now: dt.datetime,
    *,
    state: str | None = None,
    comment: str | None = None,
    actor: str | None = None,
) -> Handled:
    """Set the state of several alerts, add a comment to each, or both.

    `which` is their ids or a filter, and `actor` is who did it. An unknown id raises `NotFound` and
    an empty filter `InvalidInput`, with no alert changed. A retracted alert takes the comment, and
    keeps its state. Acknowledging by a filter that names no state skips resolved alerts.
    """
    if isinstance(which, AlertFilter):
        conditions = which.conditions(connection)
        if not conditions:
            raise InvalidInput("The filter is empty, and would match every alert. Narrow it.")
        if state == "acknowledged" and which.state is None:
            conditions.append(alerts.c.state != "resolved")  # resolved alerts stay resolved
        rows = list(connection.execute(_LOCKED.where(*conditions)))
    else:
        rows = _lock_by_ids(connection, which)
    changed = _store_changes(connection, rows, now, state, comment, actor)
    return Handled(matched=len(rows), changed=len(changed), ids=changed)


def _lock_by_ids(connection: sa.Connection, ids: Sequence[int]) -> list[sa.Row[Any]]:
    """Lock and return the alerts with these ids. Raise `NotFound` if any does not exist."""
    valid_ids = sorted({alert_id for alert_id in ids if 0 < alert_id <= LARGEST_ID})
    rows: list[sa.Row[Any]] = []
    for start in range(0, len(valid_ids), _IDS_AT_ONCE):
        batch = valid_ids[start : start + _IDS_AT_ONCE]
        rows += connection.execute(_LOCKED.where(alerts.c.id.in_(batch)))
    if unknown := sorted(set(ids) - {row.id for row in rows}):
        raise NotFound(f"There is no alert {some_of([str(alert_id) for alert_id in unknown])}.")
    return rows


def _store_changes(
    connection: sa.Connection,
    rows: Sequence[sa.Row[Any]],
    now: dt.datetime,
    state: str | None,
    comment: str | None,
    actor: str | None,
) -> list[int]:
    """Store a new state or comment for each locked alert, and return the ids of those changed.

    A retracted alert keeps its state. Raise `InvalidInput` if there is neither a state nor a
    comment, or if the comment is too long.
    """
    comment = comment if comment and comment.strip() else None
    if state is None and comment is None:
        raise InvalidInput("Give a state, a comment or both.")
    if comment and len(comment) > LONGEST_COMMENT:
        raise InvalidInput(f"A comment is up to {LONGEST_COMMENT:,} characters.")
    updates, entries = [], []
    for row in rows:
        new_state = None if row.state in (state, "retracted") else state
        if not new_state and not comment:
            continue
        state_after = {"alert_id": row.id, "state": new_state or row.state}
        kept = {name: row._mapping[name] for name in _KEPT_IN_HISTORY}
        done = {"at": now, "action": _action_name(new_state), "comment": comment, "actor": actor}
        updates.append(state_after | {"updated_at": now})
        entries.append(state_after | kept | done)
    if entries:
        connection.execute(_UPDATE, updates)
        connection.execute(alert_history.insert(), entries)
    return [entry["alert_id"] for entry in entries]


def _action_name(new_state: str | None) -> str:
    """Return the action to log for a change of an alert's state, such as "reopened" for "open".

    None gives "commented".
    """
    if not new_state:
        return "commented"
    if new_state == "open":
        return "reopened"
    return new_state
