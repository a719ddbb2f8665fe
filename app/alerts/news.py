"""Whether receivers hear of what happened to an alert. docs/integration.md has the same table."""

from typing import Literal, NamedTuple

from app.scans.store import Cause

Event = Literal["raised", "retracted", "revised"]
Told = Literal["nothing", "raised", "retracted"]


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


def is_sent(case: Circumstances) -> bool:
    if case.muted:
        return False
    if case.event == "revised":
        return case.last_told == "raised" and (case.in_force or case.has_grown)
    if case.event == "retracted":
        return case.last_told == "raised" and (case.cause != "settings" or case.in_force)
    if case.last_told != "nothing":
        return case.last_told == "retracted"
    return (
        case.replaces_sent
        or (case.cause == "own" and case.watched)
        or (case.in_force and not case.first_scan)
    )


def is_history(case: Circumstances) -> bool:
    """A new alert that asks for no attention: it is not news, muted or not, and not in force."""
    return not case.in_force and not is_sent(case._replace(muted=False))
