"""Keeps one `data` alert for each problem with an instrument's bars, such as days without any."""

import datetime as dt
from collections.abc import Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from app.alerts.ledger import AlertRow, Ledger
from app.alerts.news import Circumstances, is_history
from app.alerts.outages import SCAN_FAULTS
from app.alerts.problems import DataFault, DayQuality, find_problems
from app.alerts.tables import alerts
from app.scans.store import VerdictChange
from app.scans.tables import verdicts
from app.scans.verdict import UNUSABLE


class _Period(NamedTuple):
    """A range of an instrument's days, with the rows needed to bring its data alerts up to date."""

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

    `span` runs from the trading day before the first change to the one after the last. `nearby` are
    the stored data alerts that overlap the span, and any alert that the instrument is thinly
    traded. Return the dates of the alerts whose retraction is sent to the notification targets.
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
        _store_problem(ledger, problem, stored, changes_by_date, replaced, retractions_sent)
    return retractions_sent


def _read_period(ledger: Ledger, changes: list[VerdictChange], touched: list[AlertRow]) -> _Period:
    """Read the verdicts and data alerts of the days whose data problems may have changed.

    The range is the shortest that covers both the `changes` and the stored alerts in `touched`.
    """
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

    The candidates are `touched`, the alerts on or next to the changed days, and `thin_alert`, which
    says when the instrument became thinly traded. A one-day alert stored by release 1.0 is kept for
    as long as its day's bars are unusable.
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
    """Return the first of a scan's verdict changes, which are in order of date.

    Deciding whether to send an alert needs a change, so this one is used if its own day has none.
    """
    return next(iter(changes.values()))


def _store_problem(
    ledger: Ledger,
    problem: DataFault,
    stored: AlertRow | None,
    changes: dict[dt.date, VerdictChange],
    replaced: list[AlertRow],
    retractions_sent: set[dt.date],
) -> None:
    """Raise or revise the alert of one data problem, and resolve it if the problem is over.

    `stored` is the data alert on the problem's first day, if any. `replaced` are the alerts, just
    retracted, that covered that day. If one of them was resolved, a new alert starts resolved.

    `retractions_sent` has the dates of the alerts whose retraction was sent. If a replaced alert is
    among them, a new open alert is sent too, so that readers do not think the problem is over.
    """
    was_resolved = any(row.state == "resolved" for row in replaced)
    replaces_sent = not was_resolved and any(row.date in retractions_sent for row in replaced)
    # The table allows one data alert a day, so reuse the row of an alert on a failed scan.
    is_scan_fault = stored is not None and stored.problem in SCAN_FAULTS
    same_alert = None if is_scan_fault else stored
    circumstances = _circumstances_of(ledger, problem, same_alert, changes, replaces_sent)

    if same_alert is None or same_alert.state == "retracted":
        first_day, columns = problem.days[0].date, _alert_columns(problem)
        state = "resolved" if was_resolved else "open"
        alert = ledger.raise_alert(
            stored, circumstances, first_day, kind="data", state=state, **columns
        )
        is_historical = is_history(circumstances)
    else:
        alert, is_historical = _revise_if_changed(ledger, same_alert, problem, circumstances)

    if problem.kind == "run" and not is_historical and alert["state"] != "resolved":
        _resolve_if_bars_are_back(ledger, alert, problem.days[-1].date, changes)


def _circumstances_of(
    ledger: Ledger,
    problem: DataFault,
    stored: AlertRow | None,
    changes: dict[dt.date, VerdictChange],
    replaces_sent: bool,
) -> Circumstances:
    """Return the facts that decide whether a data problem's alert is sent to the targets.

    A problem can cover several changed days. The facts are those of the latest one that is not
    merely historical (see `is_history`), or else of the latest one. So a problem that began in
    imported history is sent once it reaches the present. `replaces_sent` says that the alert
    replaces another whose retraction was just sent.
    """
    problem_changes = [changes[day.date] for day in problem.days if day.date in changes]
    if not problem_changes:
        problem_changes = [_first_change(changes)]
    by_day = [
        ledger.circumstances("raised", stored, change, replaces_sent=replaces_sent)
        for change in problem_changes
    ]
    for circumstances in reversed(by_day):
        if not is_history(circumstances):
            return circumstances
    return by_day[-1]


def _alert_columns(problem: DataFault) -> dict[str, Any]:
    """Return the values that a data problem gives to the columns of its alert."""
    return {
        "summary": problem.summary,
        "verdict_revision": problem.days[0].revision,
        "problem": problem.kind,
        "last_day": problem.days[-1].date,
        "also_as": None,
    }


def _revise_if_changed(
    ledger: Ledger, stored: AlertRow, problem: DataFault, circumstances: Circumstances
) -> tuple[dict[str, Any], bool]:
    """Revise a stored data alert if its problem has changed.

    Return the alert's values afterwards, and whether it is historical (kept for the record, and not
    shown as needing attention). The revision can be sent to the notification targets, or end the
    historical status, only if the problem now reaches a later day.
    """
    alert, columns = stored._asdict(), _alert_columns(problem)
    is_historical = stored.historical
    if all(alert[name] == value for name, value in columns.items()):
        return alert, is_historical
    has_grown = problem.days[-1].date > _last_day(stored)
    if not has_grown:
        return ledger.revise(stored, None, historical=is_historical, **columns), is_historical
    if not is_history(circumstances):
        is_historical = False
    return ledger.revise(stored, circumstances, historical=is_historical, **columns), is_historical


def _resolve_if_bars_are_back(
    ledger: Ledger, alert: dict[str, Any], last_day: dt.date, changes: dict[dt.date, VerdictChange]
) -> None:
    """Resolve an alert on missing or unusable bars if the next trading day just got good ones.

    `last_day` is the last day that the alert covers. Few bars will do for a thinly traded fund.
    """
    next_day = ledger.calendar.day(ledger.calendar.index_through(last_day) + 1)
    change = changes.get(next_day)
    if change and _brings_bars_back(change):
        comment = f"Bars are back since {change.date}."
        ledger.update(alert, "resolved", state="resolved", comment=comment)


def _brings_bars_back(change: VerdictChange) -> bool:
    """Return whether a verdict changed because its day got bars good enough to end a data alert.

    The bars must be usable, or the instrument must be one that normally has few. A verdict that
    changed because of another day's data, or of the settings, gives False.
    """
    if change.verdict is None or change.cause != "own":
        return False
    return change.verdict.thin_by_nature or not _is_unusable(change)


def _needs_alert(change: VerdictChange) -> bool:
    """Return whether a day's new verdict calls for a `data` alert.

    It does if the bars are missing, too few or all one price, or if the prices do not show a
    recorded split or payout.
    """
    return _is_unusable(change) or bool(change.verdict and change.verdict.unapplied_actions)


def _is_unusable(change: VerdictChange) -> bool:
    """Return whether a day's new verdict finds no bars, too few bars or only one price."""
    return change.verdict is not None and change.verdict.reason_code in UNUSABLE


def _last_day(row: AlertRow) -> dt.date:
    """Return the last day that a data alert covers."""
    day: dt.date = row.last_day or row.date
    return day


def _read_day_qualities(ledger: Ledger, first: dt.date, last: dt.date) -> list[DayQuality]:
    """Read what an instrument's current verdicts say about the quality of each day's bars.

    The days run from the trading day before `first` to `last`, and include those with too few bars
    for the outlier test.
    """
    day_before = ledger.calendar.day(max(ledger.calendar.index_from(first) - 1, 0))
    query = sa.select(*(verdicts.c[name] for name in DayQuality._fields)).where(
        verdicts.c.instrument_id == ledger.instrument.id,
        verdicts.c.date.between(day_before, last),
        verdicts.c.superseded_at.is_(None),
    )
    return [DayQuality(*row) for row in ledger.connection.execute(query.order_by(verdicts.c.date))]


def _lock_data_alerts(ledger: Ledger, first: dt.date, last: dt.date) -> dict[dt.date, AlertRow]:
    """Lock and return the instrument's data alerts that begin from `first` to `last`, by date."""
    query = alerts.select().where(
        alerts.c.instrument_id == ledger.instrument.id,
        alerts.c.kind == "data",
        alerts.c.date.between(first, last),
    )
    return {row.date: row for row in ledger.connection.execute(query.with_for_update())}
