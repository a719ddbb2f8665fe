"""Decides whether the raising, revising or retracting of an alert is sent as a notification.

docs/integration.md gives the same rules as a table.
"""

from typing import Literal, NamedTuple

from app.scans.store import Cause

Event = Literal["raised", "retracted", "revised"]
LastSent = Literal["nothing", "raised", "retracted"]
_RECENT_CLOSES = 40


class Circumstances(NamedTuple):
    """The facts that decide whether to notify of an alert's raising, revision or retraction."""

    event: Event
    last_told: LastSent  # what was last sent about this alert
    cause: Cause  # why the day was judged again: its own data, other days' data, or settings
    muted: bool
    watched: bool  # the day closed after watching began, however late it is judged
    in_force: bool  # the next trading day, which the day's signal is for, has not closed
    first_scan: bool  # this scan is the instrument's backfill
    replaces_sent: bool  # it replaces an alert whose retraction alone would read as an all-clear
    has_grown: bool = False  # a portfolio's amount is materially more than what was last sent
    is_recent_loss: bool = False  # a loss or a suspected split, within the last 40 closes


def is_recent_loss(kind: str, closes_since: int) -> bool:
    """Return whether an alert is a loss or a suspected split from the last 40 trading days.

    `closes_since` counts the closes after the alert's day. Such an alert is worth sending even if
    it came to light only when another day's bars arrived late.
    """
    return kind in ("loss", "split") and closes_since <= _RECENT_CLOSES


def is_sent(case: Circumstances) -> bool:
    """Return whether an alert's raising, revision or retraction is sent to the targets."""
    if case.muted:
        return False
    if case.event == "revised":
        return case.last_told == "raised" and (case.in_force or case.has_grown)
    if case.event == "retracted":
        # New settings may come in one scan with the late bars that disprove a loss.
        is_news = case.cause != "settings" or case.in_force or case.is_recent_loss
        return case.last_told == "raised" and is_news
    if case.last_told != "nothing":
        return case.last_told == "retracted"
    return (
        case.replaces_sent
        or (case.cause == "own" and case.watched)
        or (case.cause == "other" and case.watched and case.is_recent_loss)
        or (case.in_force and not case.first_scan)
    )


def is_history(case: Circumstances) -> bool:
    """Return whether a new alert is only for the record, and is kept out of the inbox.

    That is so if the next trading day has already closed, and the alert would not be sent even if
    its instrument were not muted. An example is a loss found in last year's imported bars.
    """
    return not case.in_force and not is_sent(case._replace(muted=False))
