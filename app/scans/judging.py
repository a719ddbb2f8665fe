"""Judges days against their windows. Pure: a task holds all it needs, and can run anywhere."""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from app.bars.rows import unpack
from app.markets.parameters import Parameters
from app.scans.assessing import add_forecast, add_returns
from app.scans.bad_ticks import bad_tick_notes
from app.scans.curves import Day, DayCurves, day_curves, shared_minutes
from app.scans.explanation import explain
from app.scans.prices import DAYS_NEEDED, Prices
from app.scans.verdict import Verdict
from detector import detect, rank_segments

METHOD_VERSION = 2  # raise when a change alters results: every day then gets a new revision
_SLACK = 1e-9


@dataclass(frozen=True)
class Case:
    """Numbers are positions in the task's days."""

    draft: Verdict
    window: tuple[int, ...] = ()  # the day itself is last; empty if it cannot be judged
    latest: int | None = None  # the day itself or, if it has no bars, one shortly before


@dataclass(frozen=True)
class Task:
    parameters: Parameters
    days: list[Day]
    cases: list[Case]
    explain: bool = True


def judge(task: Task) -> list[Verdict]:
    verdicts = {case.draft.date: case.draft.model_copy() for case in task.cases}
    _assess_risk(task, verdicts)
    _detect_outliers(task, verdicts)
    return list(verdicts.values())


def _assess_risk(task: Task, verdicts: dict[dt.date, Verdict]) -> None:
    priced = {case.draft.date: case.latest for case in task.cases if case.latest is not None}
    if not priced:
        return
    first = max(min(priced.values()) + 1 - DAYS_NEEDED, 0)
    prices = Prices(task.days[first : max(priced.values()) + 1])
    for date, latest in priced.items():
        if task.days[latest].date == date:
            add_returns(verdicts[date], prices, latest - first)
        add_forecast(verdicts[date], prices, latest - first, task.parameters)


def _detect_outliers(task: Task, verdicts: dict[dt.date, Verdict]) -> None:
    by_hours: dict[object, list[Case]] = {}
    for case in task.cases:
        if case.window:
            by_hours.setdefault(frozenset(task.days[k].hours for k in case.window), []).append(case)
    for cases in by_hours.values():
        # Each day's curve is built once for all the windows that hold it.
        needed = sorted({position for case in cases for position in case.window})
        days = [task.days[position] for position in needed]
        minutes = shared_minutes({day.hours for day in days})
        curves = day_curves(days, minutes, task.parameters.tick_size)
        row = {position: k for k, position in enumerate(needed)}
        for case in cases:
            window = curves.take([row[position] for position in case.window])
            _judge_day(task, verdicts[case.draft.date], task.days[case.window[-1]], window)


def _fell(verdict: Verdict, parameters: Parameters) -> bool:
    if parameters.return_basis == "close_to_close" and verdict.move and verdict.move.days == 1:
        return (verdict.close_return or 0) < 0
    return (verdict.day_return or 0) < 0


def _judge_day(task: Task, verdict: Verdict, day: Day, curves: DayCurves) -> None:
    parameters, intervals, count = task.parameters, curves.intervals(), len(curves.dates)
    detection = detect(
        intervals,
        gamma=parameters.gamma,
        q=parameters.q,
        seed=parameters.seed,
        smoothing=parameters.smoothing,
        n_basis=parameters.n_basis,
        component_variance=parameters.component_variance,
        variance=parameters.variance,
        subset_size=int(parameters.subset_share * count) + 1,
        n_starts=parameters.n_starts,
    )
    verdict.distance = float(detection.distances[-1])
    verdict.p_value = float(detection.p_values[-1])
    verdict.rarity = float(detection.rarity[-1])
    verdict.window_days = count
    if parameters.rule == "rate":
        flagged = detection.rarity <= parameters.rate + _SLACK
        if parameters.rate + _SLACK < 1 / count:
            note = f"With {count} days, no day can be as rare as the rate of {parameters.rate:.1%}."
            verdict.notes = [*verdict.notes, note]
    else:
        flagged = detection.outliers
    verdict.cutoff = float(np.max(detection.distances[~flagged]))
    verdict.status = "abnormal" if flagged[-1] else "normal"
    verdict.downside_alert = bool(flagged[-1]) and _fell(verdict, parameters)
    if task.explain:
        segments = rank_segments(intervals) if parameters.short_event_rate else None
        if segments is not None:
            # A rate below one day per window would silently never fire.
            rate = max(parameters.short_event_rate, 1 / parameters.window)
            verdict.short_event = bool(segments.rarity[-1] <= rate + _SLACK)
        verdict.explanation = explain(verdict, curves, intervals, detection, segments)
        verdict.explanation.bad_ticks = bad_tick_notes(unpack(day.packed), day.hours)
        verdict.notes = verdict.notes + verdict.explanation.bad_ticks
