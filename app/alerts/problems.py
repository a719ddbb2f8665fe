"""Groups the faults in an instrument's data into problems, each of which gets one `data` alert.

The faults are days whose bars are missing, too few or all one price, and recorded splits or payouts
that the prices do not show.
"""

import datetime as dt
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import groupby
from typing import Literal, NamedTuple

from app.scans.verdict import UNUSABLE

_FAULTS = {"missing": "no bars", "too_thin": "too few bars", "flat": "only one price"}
_MENDING = "See `rangewatch actions list`. Enter the right value, or 0 or 1:1 for none."


class DayQuality(NamedTuple):
    """The columns of a day's verdict that show whether its data has a problem."""

    date: dt.date
    revision: int
    reason_code: str | None
    reason: str | None
    thin_by_nature: bool
    downside_alert: bool
    unapplied_actions: str | None = None


class DataFault(NamedTuple):
    """A problem with an instrument's data, with the days that it covers and its alert's summary.

    The kind `run` is consecutive days whose bars are missing, too few or all one price. `thin`
    means that the instrument usually has too few bars. `action` is a recorded split or payout that
    the prices do not show.
    """

    kind: Literal["run", "thin", "action"]
    days: list[DayQuality]
    summary: str


def find_problems(
    days: Sequence[DayQuality], covered: Collection[dt.date], *, thin_is_known: bool
) -> list[DataFault]:
    """Return the data problems in an instrument's consecutive days, the earliest first.

    Each run of days whose bars are missing, too few or all one price is a problem, and so is a
    split or payout that the prices do not show. Being thinly traded as a rule is a problem only
    once, and not at all if `thin_is_known` says that it was reported earlier. That problem includes
    the unusable days just before it that have some bars.

    The days in `covered` are skipped, such as those with a one-day alert stored by release 1.0.
    """

    def needs_alert(day: DayQuality) -> bool:
        return day.reason_code in UNUSABLE and not day.thin_by_nature and day.date not in covered

    day_before = {day.date: previous for previous, day in zip([None, *days], days, strict=False)}
    runs = [list(run) for wanted, run in groupby(days, needs_alert) if wanted]
    first_thin_day = next(
        (day for day in days if day.thin_by_nature and day.date not in covered), None
    )
    problems = []
    if first_thin_day and not thin_is_known:
        leading_run = next((run for run in runs if run[-1] == day_before[first_thin_day.date]), [])
        thin_days: list[DayQuality] = []
        while leading_run and leading_run[-1].reason_code != "missing":
            thin_days.insert(0, leading_run.pop())
        thin_days.append(first_thin_day)
        problems.append(DataFault("thin", thin_days, _thin_summary(thin_days[0])))
    problems += [
        DataFault("run", run, _run_summary(run, day_before[run[0].date])) for run in runs if run
    ]
    # A day has room for one data alert, so a problem's first day adds its actions to that alert.
    by_first_day = {problem.days[0].date: problem for problem in problems}
    for day in days:
        if day.unapplied_actions and day.date not in covered:
            first_day_problem = by_first_day.get(day.date, DataFault("action", [day], ""))
            summary = f"{first_day_problem.summary} {day.unapplied_actions} {_MENDING}".strip()
            by_first_day[day.date] = first_day_problem._replace(summary=summary)
    return [by_first_day[day] for day in sorted(by_first_day)]


def _run_summary(run: list[DayQuality], day_before: DayQuality | None) -> str:
    """Write the summary of the alert on consecutive days whose bars are missing or unusable."""
    first, last = run[0], run[-1]
    text = f"Not evaluated. {first.reason}"
    if len(run) > 1:
        counts = Counter(_FAULTS[day.reason_code or ""] for day in run)
        faults = ", ".join(f"{count:,} with {fault}" for fault, count in counts.items())
        text = f"Not evaluated on {len(run):,} trading days, {first.date} to {last.date}: {faults}."
    if first.reason_code == "missing" and day_before and day_before.downside_alert:
        text += (
            f" Position 1 is only the default: the last real signal, of {day_before.date}, was "
            "position 0. If the exchange was closed it still holds, so enter the holiday."
        )
    return text


def _thin_summary(first: DayQuality) -> str:
    """Write the summary of the alert that an instrument is thinly traded from this day on."""
    return (
        f"Thin by nature: since about {first.date}, many days have too few trades to be evaluated. "
        "Such days raise no more alerts. They still get the risk forecast and loss alerts, and "
        "fuller days still get a verdict."
    )
