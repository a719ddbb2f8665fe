"""Keeps one `data` alert for each problem with an instrument's bars."""

import datetime as dt
from collections.abc import Sequence

import sqlalchemy as sa

from app.alerts.ledger import AlertRow, Ledger
from app.alerts.news import is_history
from app.alerts.outages import SCAN_FAULTS
from app.alerts.problems import DataFault, DayQuality, find_problems
from app.alerts.tables import alerts
from app.scans.store import VerdictChange
from app.scans.tables import verdicts
from app.scans.verdict import UNUSABLE


def reconcile_data_alerts(
    ledger: Ledger,
    changes: list[VerdictChange],
    nearby: Sequence[AlertRow],
    span: tuple[dt.date, dt.date],
) -> set[dt.date]:
    """`span` has a day to either side of the changes. Returns the days of the retractions sent."""
    standing = [
        row for row in nearby if row.state != "retracted" and row.problem not in SCAN_FAULTS
    ]
    day_before, day_after = span
    touched = [row for row in standing if row.date <= day_after and _last_day(row) >= day_before]
    if not touched and not any(map(_needs_alert, changes)):
        return set()
    first = min([changes[0].date, *(row.date for row in touched)])
    last = max([changes[-1].date, *map(_last_day, touched)])
    days, held = _judged(ledger, first, last), _held(ledger, first, last)
    unusable = {day.date for day in days if day.reason_code in UNUSABLE}
    single = {day for day, row in held.items() if not row.problem and row.state != "retracted"}
    thin = next((row for row in standing if row.problem == "thin"), None)
    found = find_problems(
        days,
        covered=(single & unusable) | {day.date for day in days if day.date < first},
        thin_is_known=thin is not None and thin.date < first,
    )
    problems = {problem.days[0].date: problem for problem in found}
    ended = [
        row
        for row in touched
        if row.date not in problems and not (row.date in single and row.date in unusable)
    ]
    if thin and thin.date > last and any(problem.kind == "thin" for problem in found):
        ended.append(thin)
    by_date = {change.date: change for change in changes}
    all_clears = set()
    for row in ended:
        change = by_date.get(row.date, changes[0])
        has_joined_another = row.date > last or (row.date in unusable and row.problem != "action")
        case = None if has_joined_another else ledger.circumstances("retracted", row, change)
        if ledger.retract(
            row, case, change.revision if row.date in by_date else row.verdict_revision
        ):
            all_clears.add(row.date)
    for day, problem in problems.items():
        replaced = [row for row in ended if row.date <= day <= _last_day(row)]
        _keep(ledger, problem, held.get(day), by_date, replaced, all_clears)
    return all_clears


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


def _judged(ledger: Ledger, first: dt.date, last: dt.date) -> list[DayQuality]:
    """With the day before `first`."""
    eve = ledger.calendar.day(max(ledger.calendar.index_from(first) - 1, 0))
    query = sa.select(*(verdicts.c[name] for name in DayQuality._fields)).where(
        verdicts.c.instrument_id == ledger.instrument.id,
        verdicts.c.date.between(eve, last),
        verdicts.c.superseded_at.is_(None),
    )
    return [DayQuality(*row) for row in ledger.connection.execute(query.order_by(verdicts.c.date))]


def _held(ledger: Ledger, first: dt.date, last: dt.date) -> dict[dt.date, AlertRow]:
    query = alerts.select().where(
        alerts.c.instrument_id == ledger.instrument.id,
        alerts.c.kind == "data",
        alerts.c.date.between(first, last),
    )
    return {row.date: row for row in ledger.connection.execute(query.with_for_update())}
