"""Keeps one `data` alert for each problem with an instrument's bars."""

import datetime as dt
from collections.abc import Sequence
from typing import NamedTuple

import sqlalchemy as sa

from app.alerts.ledger import AlertRow, Ledger
from app.alerts.news import is_history
from app.alerts.outages import SCAN_FAULTS
from app.alerts.problems import DataFault, DayQuality, find_problems
from app.alerts.tables import alerts
from app.scans.store import VerdictChange
from app.scans.tables import verdicts
from app.scans.verdict import UNUSABLE


class _Period(NamedTuple):
    """The consecutive days of an instrument whose data problems are being worked out again."""

    first: dt.date
    last: dt.date
    days: list[DayQuality]  # their verdicts, and that of the trading day before `first`
    alerts: dict[dt.date, AlertRow]  # the data alerts that begin on them, retracted or not
    unusable: set[dt.date]  # the days with no bars, too few bars or only one price
    old_style: set[dt.date]  # the unusable days that have a one-day alert from release 1.0


def reconcile_data_alerts(
    ledger: Ledger,
    changes: list[VerdictChange],
    nearby: Sequence[AlertRow],
    span: tuple[dt.date, dt.date],
) -> set[dt.date]:
    """Raise, revise, retract and resolve an instrument's `data` alerts to match changed verdicts.

    `span` runs from the trading day before the first change to the one after the last. `nearby`
    are the stored data alerts that overlap the span, and any that calls the instrument thin.
    Return the dates of the alerts whose retraction is sent to the targets.
    """
    active = [row for row in nearby if row.state != "retracted" and row.problem not in SCAN_FAULTS]
    day_before, day_after = span
    touched = [row for row in active if row.date <= day_after and _last_day(row) >= day_before]
    if not touched and not any(map(_needs_alert, changes)):
        return set()

    period = _read_period(ledger, changes, touched)
    thin_alert = next((row for row in active if row.problem == "thin"), None)
    problems = _current_problems(period, thin_alert)
    obsolete = _obsolete_alerts(period, touched, thin_alert, problems)

    changes_by_date = {change.date: change for change in changes}
    retractions_sent = set()
    for row in obsolete:
        if _retract_obsolete(ledger, row, period, changes_by_date):
            retractions_sent.add(row.date)
    for day, problem in problems.items():
        replaced = [row for row in obsolete if row.date <= day <= _last_day(row)]
        stored = period.alerts.get(day)
        _keep(ledger, problem, stored, changes_by_date, replaced, retractions_sent)
    return retractions_sent


def _read_period(ledger: Ledger, changes: list[VerdictChange], touched: list[AlertRow]) -> _Period:
    """Read the verdicts and data alerts of all days that the changes or `touched` alerts cover."""
    first = min([changes[0].date, *(row.date for row in touched)])
    last = max([changes[-1].date, *map(_last_day, touched)])
    days = _read_day_qualities(ledger, first, last)
    stored = _lock_data_alerts(ledger, first, last)
    unusable = {day.date for day in days if day.reason_code in UNUSABLE}
    one_day = {day for day, row in stored.items() if not row.problem and row.state != "retracted"}
    return _Period(first, last, days, stored, unusable, old_style=one_day & unusable)


def _current_problems(period: _Period, thin_alert: AlertRow | None) -> dict[dt.date, DataFault]:
    """Return the data problems that the period's verdicts show now, by each problem's first day.

    `thin_alert` is the stored alert that calls the instrument thinly traded, if there is one.
    """
    before_period = {day.date for day in period.days if day.date < period.first}
    problems = find_problems(
        period.days,
        covered=period.old_style | before_period,
        thin_is_known=thin_alert is not None and thin_alert.date < period.first,
    )
    return {problem.days[0].date: problem for problem in problems}


def _obsolete_alerts(
    period: _Period,
    touched: list[AlertRow],
    thin_alert: AlertRow | None,
    problems: dict[dt.date, DataFault],
) -> list[AlertRow]:
    """Return the stored data alerts to retract, as no problem begins on their day any more.

    A one-day alert from release 1.0 is kept for as long as its day is unusable.
    """
    obsolete = [
        row for row in touched if row.date not in problems and row.date not in period.old_style
    ]
    is_thin_in_period = any(problem.kind == "thin" for problem in problems.values())
    if is_thin_in_period and thin_alert and thin_alert.date > period.last:
        obsolete.append(thin_alert)  # the thin trading began earlier than this alert says
    return obsolete


def _retract_obsolete(
    ledger: Ledger, row: AlertRow, period: _Period, changes: dict[dt.date, VerdictChange]
) -> bool:
    """Retract an obsolete data alert, and return whether the retraction is sent to the targets.

    Nothing is sent if the problem has only become part of another, as the data is no better.
    """
    if row.date in changes:
        change = changes[row.date]
        revision = change.revision
    else:
        change = _first_change(changes)
        revision = row.verdict_revision
    is_superseded_thin_alert = row.date > period.last
    is_still_unusable = row.date in period.unusable and row.problem != "action"
    if is_superseded_thin_alert or is_still_unusable:
        return ledger.retract(row, None, revision)
    return ledger.retract(row, ledger.circumstances("retracted", row, change), revision)


def _first_change(changes: dict[dt.date, VerdictChange]) -> VerdictChange:
    """Return a scan's earliest verdict change, which stands in for days that have no change."""
    return next(iter(changes.values()))


def _keep(
    ledger: Ledger,
    problem: DataFault,
    row: AlertRow | None,
    changes: dict[dt.date, VerdictChange],
    replaced: list[AlertRow],
    all_clears: set[dt.date],
) -> None:
    first, last = problem.days[0], problem.days[-1]
    was_resolved = any(old.state == "resolved" for old in replaced)
    replaces_sent = not was_resolved and any(old.date in all_clears for old in replaced)
    is_taken_over = row is not None and row.problem in SCAN_FAULTS  # the day has room for one
    own_changes = [changes[day.date] for day in problem.days if day.date in changes]
    cases = [
        ledger.circumstances(
            "raised", None if is_taken_over else row, change, replaces_sent=replaces_sent
        )
        for change in own_changes or list(changes.values())[:1]
    ]
    # A problem that began in history is news once it reaches a day that is.
    case = next((one for one in reversed(cases) if not is_history(one)), cases[-1])
    values = {
        "summary": problem.summary,
        "verdict_revision": first.revision,
        "problem": problem.kind,
        "last_day": last.date,
        "also_as": None,
    }
    if row is None or row.state == "retracted" or is_taken_over:
        state = "resolved" if was_resolved else "open"
        alert = ledger.raise_alert(row, case, first.date, kind="data", state=state, **values)
        is_live = not is_history(case)
    else:
        alert, is_live = row._asdict(), not row.historical
        if any(alert[name] != value for name, value in values.items()):
            grew = last.date > _last_day(row)
            is_live |= grew and not is_history(case)
            alert = ledger.revise(row, case if grew else None, historical=not is_live, **values)
    following = changes.get(ledger.calendar.day(ledger.calendar.index_through(last.date) + 1))
    can_end = is_live and problem.kind == "run" and alert["state"] != "resolved"
    if can_end and following and _brings_bars_back(following):
        comment = f"Bars are back since {following.date}."
        ledger.update(alert, "resolved", state="resolved", comment=comment)


def _brings_bars_back(change: VerdictChange) -> bool:
    if change.verdict is None or change.cause != "own":
        return False
    return change.verdict.thin_by_nature or not _is_unusable(change)


def _needs_alert(change: VerdictChange) -> bool:
    return _is_unusable(change) or bool(change.verdict and change.verdict.unapplied_actions)


def _is_unusable(change: VerdictChange) -> bool:
    return change.verdict is not None and change.verdict.reason_code in UNUSABLE


def _last_day(row: AlertRow) -> dt.date:
    day: dt.date = row.last_day or row.date
    return day


def _read_day_qualities(ledger: Ledger, first: dt.date, last: dt.date) -> list[DayQuality]:
    """With the day before `first`."""
    eve = ledger.calendar.day(max(ledger.calendar.index_from(first) - 1, 0))
    query = sa.select(*(verdicts.c[name] for name in DayQuality._fields)).where(
        verdicts.c.instrument_id == ledger.instrument.id,
        verdicts.c.date.between(eve, last),
        verdicts.c.superseded_at.is_(None),
    )
    return [DayQuality(*row) for row in ledger.connection.execute(query.order_by(verdicts.c.date))]


def _lock_data_alerts(ledger: Ledger, first: dt.date, last: dt.date) -> dict[dt.date, AlertRow]:
    query = alerts.select().where(
        alerts.c.instrument_id == ledger.instrument.id,
        alerts.c.kind == "data",
        alerts.c.date.between(first, last),
    )
    return {row.date: row for row in ledger.connection.execute(query.with_for_update())}
