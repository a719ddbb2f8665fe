"""Judges days against their windows. Pure: a task holds all it needs, and can run anywhere."""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from app.bars.bad_ticks import bad_tick_notes, without_bad_ticks
from app.bars.rows import unpack
from app.markets.calendar import Hours
from app.markets.parameters import Parameters
from app.prices.days import Day
from app.prices.returns import DAYS_NEEDED, Prices
from app.scans.assessing import add_forecast, add_returns_and_loss_alert
from app.scans.curves import DayCurves, day_curves, shared_minutes
from app.scans.explanation import explain
from app.scans.profiles import add_profile
from app.scans.verdict import Explanation, Verdict
from detector import Detection, IntervalCurves, SegmentRanking, detect, rank_segments
from detector.checks import Mask

METHOD_VERSION = 4  # raise when a change alters results: every day then gets a new revision
_SLACK = 1e-9


@dataclass(frozen=True)
class DayToJudge:
    draft: Verdict
    window: tuple[Day, ...] = ()  # as traded, the day itself last; empty if it cannot be judged
    latest: int | None = None  # in the task's days: the day itself, or the last with bars before it
    traded_until: str | None = None  # if it stopped early
    halted: bool = False  # has padding that real bars may yet replace
    precedes_holiday: bool = False


@dataclass(frozen=True)
class JudgingTask:
    parameters: Parameters
    days: list[Day]
    cases: list[DayToJudge]
    explain: bool = True


def judge(task: JudgingTask) -> list[Verdict]:
    verdicts = {case.draft.date: case.draft.model_copy() for case in task.cases}
    _assess_risk(task, verdicts)
    _detect_outliers(task, verdicts)
    return list(verdicts.values())


def _assess_risk(task: JudgingTask, verdicts: dict[dt.date, Verdict]) -> None:
    priced = [(case, case.latest) for case in task.cases if case.latest is not None]
    if not priced:
        return
    positions = [latest for _, latest in priced]
    first = max(min(positions) + 1 - DAYS_NEEDED, 0)
    prices = Prices(task.days[first : max(positions) + 1])
    for case, latest in priced:
        verdict = verdicts[case.draft.date]
        add_forecast(verdict, prices, latest - first, task.parameters, case.precedes_holiday)
        if task.days[latest].date == verdict.date:
            add_returns_and_loss_alert(verdict, prices, latest - first, case.traded_until)
            add_profile(verdict, prices, latest - first)


def _detect_outliers(task: JudgingTask, verdicts: dict[dt.date, Verdict]) -> None:
    by_hours: dict[frozenset[Hours], list[DayToJudge]] = {}
    for case in task.cases:
        if case.window:
            by_hours.setdefault(frozenset(day.hours for day in case.window), []).append(case)
    for hours, cases in by_hours.items():
        # Each day's curve is built once for all the windows that hold it.
        days = list(dict.fromkeys(day for case in cases for day in case.window))
        curves = day_curves(days, shared_minutes(set(hours)), task.parameters.tick_size)
        rows = {day: row for row, day in enumerate(days)}
        for case in cases:
            window = curves.take([rows[day] for day in case.window])
            _judge_day(task, verdicts[case.draft.date], case.window, window)


def _fell(verdict: Verdict, parameters: Parameters) -> bool:
    if parameters.return_basis == "close_to_close" and verdict.move and verdict.move.days == 1:
        return (verdict.move.change or 0) < 0
    return (verdict.day_return or 0) < 0


def _judge_day(
    task: JudgingTask, verdict: Verdict, window: tuple[Day, ...], curves: DayCurves
) -> None:
    parameters, intervals, count = task.parameters, curves.intervals(), len(window)
    detection, flagged = _abnormal_days(intervals, parameters)
    verdict.distance = float(detection.distances[-1])
    verdict.p_value = float(detection.p_values[-1])
    verdict.rarity = float(detection.rarity[-1])
    verdict.window_days = count
    if parameters.rule == "rate" and parameters.rate + _SLACK < 1 / count:
        note = f"With {count} days, no day can be as rare as the rate of {parameters.rate:.1%}."
        verdict.notes = [*verdict.notes, note]
    verdict.cutoff = float(np.max(detection.distances[~flagged]))
    verdict.status = "abnormal" if flagged[-1] else "normal"
    verdict.downside_alert = bool(flagged[-1]) and _fell(verdict, parameters)
    if task.explain:
        segments, verdict.short_event = _short_event(intervals, parameters)
        verdict.explanation = explain(verdict, curves, intervals, detection, segments)
        _note_bad_ticks(verdict, verdict.explanation, window, parameters)


def _abnormal_days(intervals: IntervalCurves, parameters: Parameters) -> tuple[Detection, Mask]:
    detection = detect(
        intervals,
        gamma=parameters.gamma,
        q=parameters.q,
        seed=parameters.seed,
        smoothing=parameters.smoothing,
        n_basis=parameters.n_basis,
        component_variance=parameters.component_variance,
        variance=parameters.variance,
        subset_size=int(parameters.subset_share * len(intervals.center)) + 1,
        n_starts=parameters.n_starts,
    )
    if parameters.rule == "rate":
        return detection, detection.rarity <= parameters.rate + _SLACK
    return detection, detection.outliers


def _short_event(
    intervals: IntervalCurves, parameters: Parameters
) -> tuple[SegmentRanking | None, bool]:
    if not parameters.short_event_rate:
        return None, False
    segments = rank_segments(intervals)
    # A rate below one day per window would silently never fire.
    rate = max(parameters.short_event_rate, 1 / parameters.window)
    return segments, bool(segments.rarity[-1] <= rate + _SLACK)


def _note_bad_ticks(
    verdict: Verdict, explanation: Explanation, window: tuple[Day, ...], parameters: Parameters
) -> None:
    *earlier, day = window
    explanation.bad_ticks = bad_tick_notes(unpack(day.packed), day.hours)
    verdict.notes = verdict.notes + explanation.bad_ticks
    if not explanation.bad_ticks or (verdict.status == "normal" and not verdict.short_event):
        return
    mended = day._replace(packed=without_bad_ticks(unpack(day.packed)[None]).tobytes())
    minutes = shared_minutes({one.hours for one in window})
    intervals = day_curves([*earlier, mended], minutes, parameters.tick_size).intervals()
    if verdict.status == "abnormal":
        _, flagged = _abnormal_days(intervals, parameters)
        if not flagged[-1]:
            explanation.owed_to_bad_tick.append("abnormal")
    if verdict.short_event:
        _, still_found = _short_event(intervals, parameters)
        if not still_found:
            explanation.owed_to_bad_tick.append("short_event")
