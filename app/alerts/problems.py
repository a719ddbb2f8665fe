"""Groups unusable days and unapplied actions into problems, so that each problem is one alert."""

import datetime as dt
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import groupby
from typing import Literal, NamedTuple

from app.scans.verdict import UNUSABLE

_FAULTS = {"missing": "no bars", "too_thin": "too few bars", "flat": "only one price"}
_MENDING = "See `rangewatch actions list`. Enter the right value, or 0 or 1:1 for none."


class DayQuality(NamedTuple):
    date: dt.date
    revision: int
    reason_code: str | None
    reason: str | None
    thin_by_nature: bool
    downside_alert: bool
    unapplied_actions: str | None = None


class DataFault(NamedTuple):
    kind: Literal["run", "thin", "action"]
    days: list[DayQuality]
    summary: str


def find_problems(
    days: Sequence[DayQuality], covered: Collection[dt.date], *, thin_is_known: bool
) -> list[DataFault]:
    """`days` are consecutive. Those `covered` have alerts of their own, from release 1.0.

    A run of unusable days is one problem. Being thin by nature is another, once and for all: it
    takes in the run that showed it, and later thin days raise nothing.
    """

    def needs_alert(day: DayQuality) -> bool:
        return day.reason_code in UNUSABLE and not day.thin_by_nature and day.date not in covered

    eve_of = {day.date: eve for eve, day in zip([None, *days], days, strict=False)}
    runs = [list(run) for wanted, run in groupby(days, needs_alert) if wanted]
    thin = next((day for day in days if day.thin_by_nature and day.date not in covered), None)
    problems = []
    if thin and not thin_is_known:
        leading = next((run for run in runs if run[-1] == eve_of[thin.date]), [])
        taken: list[DayQuality] = []
        while leading and leading[-1].reason_code != "missing":
            taken.insert(0, leading.pop())
        taken.append(thin)
        problems.append(DataFault("thin", taken, _thin_summary(taken[0])))
    problems += [DataFault("run", run, _summary(run, eve_of[run[0].date])) for run in runs if run]
    # A day has room for one data alert, so one that begins a run tells of its actions too.
    by_first_day = {problem.days[0].date: problem for problem in problems}
    for day in days:
        if day.unapplied_actions and day.date not in covered:
            own = by_first_day.get(day.date, DataFault("action", [day], ""))
            summary = f"{own.summary} {day.unapplied_actions} {_MENDING}".strip()
            by_first_day[day.date] = own._replace(summary=summary)
    return [by_first_day[day] for day in sorted(by_first_day)]


def _summary(run: list[DayQuality], eve: DayQuality | None) -> str:
    first, last = run[0], run[-1]
    text = f"Not evaluated. {first.reason}"
    if len(run) > 1:
        counts = Counter(_FAULTS[day.reason_code or ""] for day in run)
        faults = ", ".join(f"{count:,} with {fault}" for fault, count in counts.items())
        text = f"Not evaluated on {len(run):,} trading days, {first.date} to {last.date}: {faults}."
    if first.reason_code == "missing" and eve and eve.downside_alert:
        text += (
            f" Position 1 is only the default: the last real signal, of {eve.date}, was position "
            "0. If the exchange was closed it still holds, so enter the holiday."
        )
    return text


def _thin_summary(first: DayQuality) -> str:
    return (
        f"Thin by nature: since about {first.date}, many days have too few trades to be evaluated. "
        "Such days raise no more alerts. They still get the risk forecast and loss alerts, and "
        "fuller days still get a verdict."
    )
