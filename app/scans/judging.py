"""Computes each day's verdict by comparing the day with the window of days that ends on it.

The input, a `JudgingTask`, holds all the data needed, so the work can run in any process or on a
cluster.
"""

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
    """The input for one day's verdict: the earlier days to compare it with, and a partial verdict.

    The partial verdict, `draft`, has its dates and notes, but no test result, returns or forecast.
    """

    draft: Verdict
    window: tuple[Day, ...] = ()  # as traded, the day itself last; empty if it cannot be judged
    latest: int | None = None  # index in the task's days of this day, or of the last with bars
    traded_until: str | None = None  # if it stopped early
    halted: bool = False  # has padding that real bars may yet replace
    precedes_holiday: bool = False


@dataclass(frozen=True)
class JudgingTask:
    """All that is needed to compute some of one instrument's verdicts, without the database.

    `cases` are the days that need a verdict, and `days` holds their bars and those of earlier days.
    With `explain` False, explanations and the search for short intraday events are skipped.
    """

    parameters: Parameters
    days: list[Day]
    cases: list[DayToJudge]
    explain: bool = True


def judge(task: JudgingTask) -> list[Verdict]:
    """Return a verdict for each of the task's days, with its returns, forecast and outlier test."""
    verdicts = {to_judge.draft.date: to_judge.draft.model_copy() for to_judge in task.cases}
    _assess_risk(task, verdicts)
    _detect_outliers(task, verdicts)
    return list(verdicts.values())


def _assess_risk(task: JudgingTask, verdicts: dict[dt.date, Verdict]) -> None:
    """Add the risk forecast to the verdicts, and returns and loss alerts to those with bars."""
    priced = [(to_judge, to_judge.latest) for to_judge in task.cases if to_judge.latest is not None]
    if not priced:
        return
    positions = [latest for _, latest in priced]
    first = max(min(positions) + 1 - DAYS_NEEDED, 0)
    prices = Prices(task.days[first : max(positions) + 1])
    for to_judge, latest in priced:
        verdict = verdicts[to_judge.draft.date]
        add_forecast(verdict, prices, latest - first, task.parameters, to_judge.precedes_holiday)
        if task.days[latest].date == verdict.date:
            add_returns_and_loss_alert(verdict, prices, latest - first, to_judge.traded_until)
            add_profile(verdict, prices, latest - first)


def _detect_outliers(task: JudgingTask, verdicts: dict[dt.date, Verdict]) -> None:
    """Run the outlier test on the task's days, and write each result into that day's verdict.

    A day is skipped if it has no `window` of days to be compared with, as when it lacks bars.
    """
    by_hours: dict[frozenset[Hours], list[DayToJudge]] = {}
    for to_judge in task.cases:
        if to_judge.window:
            by_hours.setdefault(frozenset(day.hours for day in to_judge.window), []).append(
                to_judge
            )
    for hours, group in by_hours.items():
        # Each day's curve is built once for all the windows that hold it.
        days = list(dict.fromkeys(day for to_judge in group for day in to_judge.window))
        curves = day_curves(days, shared_minutes(set(hours)), task.parameters.tick_size)
        rows = {day: row for row, day in enumerate(days)}
        for to_judge in group:
            window = curves.take([rows[day] for day in to_judge.window])
            _judge_day(task, verdicts[to_judge.draft.date], to_judge.window, window)


def _fell(verdict: Verdict, parameters: Parameters) -> bool:
    """Return whether the price fell on the verdict's day.

    The fall is measured from the previous close if the `return_basis` parameter is "close_to_close"
    and the previous trading day has a close. Otherwise it is from the open.
    """
    if parameters.return_basis == "close_to_close" and verdict.move and verdict.move.days == 1:
        return (verdict.move.change or 0) < 0
    return (verdict.day_return or 0) < 0


def _judge_day(
    task: JudgingTask, verdict: Verdict, window: tuple[Day, ...], curves: DayCurves
) -> None:
    """Test whether the last day of `window` is abnormal, and write the result into `verdict`."""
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
    """Run the outlier detector, and return its result with a mask of the abnormal days.

    If `parameters.rule` is "rate", those are the most distant days, up to a share `parameters.rate`
    of all. Otherwise they are the detector's own outliers.
    """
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
    """Rank the days by their sharpest short intraday move or burst, and test the last day's rank.

    Return the ranking, and whether the last day is in the top `short_event_rate` share of days (at
    least one day of a full window). Return (None, False) if that parameter is 0, which turns
    short-event alerts off.
    """
    if not parameters.short_event_rate:
        return None, False
    segments = rank_segments(intervals)
    # A rate below one day per window would silently never fire.
    rate = max(parameters.short_event_rate, 1 / parameters.window)
    return segments, bool(segments.rarity[-1] <= rate + _SLACK)


def _note_bad_ticks(
    verdict: Verdict, explanation: Explanation, window: tuple[Day, ...], parameters: Parameters
) -> None:
    """Add notes on the last day's bad ticks (isolated wrong prices) to its verdict.

    If the day was found abnormal or to have a short event, it is tested again without those ticks.
    Findings that then vanish are listed in `explanation.owed_to_bad_tick`.
    """
    *earlier, day = window
    explanation.bad_ticks = bad_tick_notes(unpack(day.packed), day.hours)
    verdict.notes = verdict.notes + explanation.bad_ticks
    if not explanation.bad_ticks or (verdict.status == "normal" and not verdict.short_event):
        return
    mended = day._replace(packed=without_bad_ticks(unpack(day.packed)[None]).tobytes())
    minutes = shared_minutes({window_day.hours for window_day in window})
    intervals = day_curves([*earlier, mended], minutes, parameters.tick_size).intervals()
    if verdict.status == "abnormal":
        _, flagged = _abnormal_days(intervals, parameters)
        if not flagged[-1]:
            explanation.owed_to_bad_tick.append("abnormal")
    if verdict.short_event:
        _, still_found = _short_event(intervals, parameters)
        if not still_found:
            explanation.owed_to_bad_tick.append("short_event")
