"""Keeps stored splits and distributions in step with a vendor's reports.

It also records the dates for which the vendor has reported them all.
"""

import datetime as dt
from collections.abc import Sequence
from typing import NamedTuple

import sqlalchemy as sa

from app.markets.calendar import Calendar
from app.markets.instruments import PROVIDER_NAMES, Instrument, lock_instruments, update_instruments
from app.prices.action_store import actions_of_each, delete_action, knowledge_of, write_action
from app.prices.actions import Action, ActionKnowledge, StoredAction
from app.prices.seams import resolve_scale_changes

_LOOK_BACK = dt.timedelta(days=30)  # for actions that a vendor adds, moves or withdraws late
_ONE_DAY = dt.timedelta(days=1)


class ActionReport(NamedTuple):
    """A vendor's reply about one instrument's splits and distributions in a span of dates."""

    instrument: Instrument
    calendar: Calendar
    source: str
    actions: Sequence[Action]
    asked: tuple[dt.date, dt.date]
    complete_in: tuple[dt.date, dt.date] | None  # the dates for which `actions` is complete, if any
    failed: bool


def is_behind(instrument: Instrument, last_day: dt.date) -> bool:
    """Return whether the vendor has yet to report some splits and payouts up to `last_day`."""
    known = knowledge_of(instrument)
    return not (
        known.covers(last_day) and known.covers(min(instrument.first_day or last_day, last_day))
    )


def ask_from(instrument: Instrument, first_day_asked: dt.date) -> dt.date:
    """Return the first date whose splits and distributions should be requested from the vendor.

    `first_day_asked` is the first day whose bars are requested. The request covers any history that
    was never asked about, or else goes 30 days back from the last reported date.
    """
    known, first = (
        knowledge_of(instrument),
        min(instrument.first_day or dt.date.max, first_day_asked),
    )
    if known.last is None or not known.covers(first):
        return first
    return min(known.last - _LOOK_BACK, first_day_asked)


def store_reports(connection: sa.Connection, reports: Sequence[ActionReport]) -> int:
    """Store vendors' reports of splits and distributions; return how many changed or were deleted.

    `reports` may hold at most one report for each instrument. The days that are affected are marked
    for a new scan.
    """
    if not reports:
        return 0
    locked = lock_instruments(connection, [report.instrument for report in reports])
    dates = [action.date for report in reports for action in report.actions]
    dates += [day for report in reports for day in report.complete_in or report.asked]
    stored = actions_of_each(connection, locked, min(dates), max(dates))
    count, revised = 0, []
    updates: dict[int, dict[str, object]] = {}
    for report in reports:
        instrument = locked[report.instrument.id]
        changed = _reconcile(
            connection, report._replace(instrument=instrument), stored[instrument.id]
        )
        before = knowledge_of(instrument)
        after = _knowledge_after(before, report)
        count += len(changed)
        if changed:
            splits = [action for action in stored[instrument.id] if action.kind == "split"]
            revised.append((report, [split for split in splits if split.date in changed]))
        if changed := changed + _first_days_affected(before, after):
            updates[instrument.id] = {
                "actions_known_from": after.first,
                "actions_known_through": after.last,
                "actions_awaited_from": after.awaited_from,
                "scan_from": instrument.scan_from and min(instrument.scan_from, *changed),
                "bars_version": instrument.bars_version + 1,
            }
    update_instruments(connection, updates)
    for report, former_splits in revised:
        resolve_scale_changes(connection, report.instrument, report.calendar, former_splits)
    return count


def _reconcile(
    connection: sa.Connection, report: ActionReport, stored: Sequence[StoredAction]
) -> list[dt.date]:
    """Make the `stored` splits and distributions match a report, and return the changed dates.

    If the report claims to be complete for some dates, a stored action on them that it does not
    list is deleted. That applies only to actions from the same vendor or one that the instrument no
    longer uses, and not to those dated before a change of ticker.
    """
    unmatched, changed = {(action.date, action.kind): action for action in stored}, []
    for action in report.actions:
        old = unmatched.pop((action.date, action.kind), None)
        is_stored = old and (old.value, old.source) == (action.value, report.source)
        if not is_stored and write_action(connection, report.instrument, action, report.source):
            changed.append(action.date)
    if report.complete_in:
        first, last = report.complete_in
        in_use = report.instrument.provider, report.instrument.fallback_provider
        former = [name for name in PROVIDER_NAMES if name not in in_use]
        for old in unmatched.values():
            may_withdraw = old.source in (report.source, *former)
            if may_withdraw and first <= old.date <= last and not _predates_rename(old, report):
                delete_action(connection, report.instrument, old.date, old.kind)
                changed.append(old.date)
    return changed


def _predates_rename(action: Action, report: ActionReport) -> bool:
    """Return whether a split or distribution is dated before the day of the instrument's renaming.

    The vendor may list it under the former ticker, so its absence from a report proves nothing.
    """
    return action.date < (report.instrument.renamed_on or dt.date.min)


def _knowledge_after(known: ActionKnowledge, report: ActionReport) -> ActionKnowledge:
    """Return `known`, the dates whose splits and payouts are all reported, updated for `report`.

    A complete report extends those dates. A failed one records the first date left unanswered.
    """
    first, last = report.asked
    if report.failed:
        unknown_from = known.last + _ONE_DAY if known.last else max(first, last - _LOOK_BACK)
        return known._replace(awaited_from=known.awaited_from or unknown_from)
    if report.complete_in is None:
        return known
    last = min(last, report.complete_in[1])
    if known.first and known.last:
        first, last = min(first, known.first), max(last, known.last)
    return ActionKnowledge(first, last)


def _first_days_affected(before: ActionKnowledge, after: ActionKnowledge) -> list[dt.date]:
    """Return the dates from which to rescan after a vendor's report of splits and payouts.

    `before` and `after` are the dates that the vendor had fully reported, without and with that
    report. Each date returned starts a span that became reported, or whose failure status changed.
    """
    days = []
    if after.first != before.first:
        days.append(after.first)
    if before.last and after.last != before.last:
        days.append(before.last + _ONE_DAY)
    if after.awaited_from != before.awaited_from:
        days.append(after.awaited_from or before.awaited_from)
    return [day for day in days if day]
