"""Judges days against their windows. Pure: a task holds all it needs, and can run anywhere."""

from dataclasses import dataclass

import numpy as np

from app.bars.rows import unpack
from app.markets.parameters import Parameters
from app.scans.bad_ticks import bad_tick_notes
from app.scans.curves import Day, DayCurves, day_curves, shared_minutes
from app.scans.explanation import explain
from app.scans.verdict import Verdict
from detector import detect, rank_segments

METHOD_VERSION = 1  # raise when a change alters results: every day then gets a new revision
_SLACK = 1e-9


@dataclass(frozen=True)
class Case:
    draft: Verdict  # final as it is if there is no window
    window: tuple[int, ...] = ()  # positions in the task's days; the day itself is last
    fell: bool = False


@dataclass(frozen=True)
class Task:
    parameters: Parameters
    days: list[Day]
    cases: list[Case]
    explain: bool = True


def judge(task: Task) -> list[Verdict]:
    by_hours: dict[object, list[Case]] = {}
    for case in task.cases:
        if case.window:
            by_hours.setdefault(frozenset(task.days[k].hours for k in case.window), []).append(case)
    judged = {}
    for cases in by_hours.values():
        # Each day's curve is built once for all the windows that hold it.
        needed = sorted({position for case in cases for position in case.window})
        days = [task.days[position] for position in needed]
        minutes = shared_minutes({day.hours for day in days})
        curves = day_curves(days, minutes, task.parameters.tick_size)
        row = {position: k for k, position in enumerate(needed)}
        for case in cases:
            window = curves.take([row[position] for position in case.window])
            judged[case.draft.date] = _judge_day(task, case, window)
    return [judged.get(case.draft.date, case.draft) for case in task.cases]


def _judge_day(task: Task, case: Case, curves: DayCurves) -> Verdict:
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
    verdict = case.draft.model_copy(deep=False)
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
    verdict.downside_alert = bool(flagged[-1]) and case.fell
    if task.explain:
        segments = rank_segments(intervals) if parameters.short_event_rate else None
        if segments is not None:
            # A rate below one day per window would silently never fire.
            rate = max(parameters.short_event_rate, 1 / parameters.window)
            verdict.short_event = bool(segments.rarity[-1] <= rate + _SLACK)
        day = task.days[case.window[-1]]
        verdict.notes = verdict.notes + bad_tick_notes(unpack(day.packed), day.hours)
        verdict.explanation = explain(verdict, curves, intervals, detection, segments)
    return verdict
