"""Whether receivers hear of what happened to an alert. docs/integration.md has the same table."""

from typing import Literal, NamedTuple

from app.scans.store import Cause

Event = Literal["raised", "retracted", "revised"]
Told = Literal["nothing", "raised", "retracted"]
_RECENT_CLOSES = 40


class Circumstances(NamedTuple):
    event: Event
    last_told: Told
    cause: Cause
    muted: bool
    watched: bool  # the day closed while we were watching, however late we get to it
    in_force: bool  # the day that its signal is for has not closed
    first_scan: bool  # of the instrument: its backfill
    replaces_sent: bool  # a retraction that alone would read as an all-clear
    has_grown: bool = False  # a portfolio's amount is materially more than what was last sent
    is_recent_loss: bool = False  # a loss or a suspected split, of one of the last 40 closes


def is_recent_loss(kind: str, closes_since: int) -> bool:
    """Whether an alert is worth sending even if only another day's late bars have revealed it."""
    return kind in ("loss", "split") and closes_since <= _RECENT_CLOSES


def is_sent(case: Circumstances) -> bool:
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
    """A new alert that asks for no attention: it is not news, muted or not, and not in force."""
    return not case.in_force and not is_sent(case._replace(muted=False))
