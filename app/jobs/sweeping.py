"""Backtests a grid of parameter settings on stored bars, without changing stored verdicts."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby, product
from typing import Literal

from pydantic import BaseModel

from app.backtest.accounting import Accounting
from app.backtest.history import History, history_of
from app.backtest.report import backtest
from app.backtest.risk import RiskEvidence
from app.bars.timing import expected_days
from app.context import Context
from app.core.errors import InvalidInput
from app.core.work import Work
from app.jobs.engines import Engine
from app.jobs.scanning import packed_for_calendar
from app.markets.instruments import Instrument
from app.scans.judging import JudgingTask
from app.scans.planning import plan
from app.scans.verdict import Verdict


class SweepRow(BaseModel):
    """One instrument's backtest with one set of parameters, over one of two periods of history."""

    symbol: str
    window: int
    gamma: float
    rule: str
    period: Literal["earlier", "later"]
    first_day: dt.date
    last_day: dt.date
    trading_days: int
    alerts: int
    alert_rate: float
    absolute_return_ratio: float | None
    bottom_decile_share: float | None
    next_day_size_ratio: float | None
    strategy_return: float
    benchmark_return: float
    random_percentile: float | None
    rival_return: float
    forecast_days: int | None = None
    var_99_breaches: int | None = None
    var_99_expected: float | None = None
    var_975_breaches: int | None = None
    var_975_expected: float | None = None
    kupiec_p_value: float | None = None  # this and the next are of var_99
    christoffersen_p_value: float | None = None
    traffic_light: str | None = None
    realised_shortfall: float | None = None
    forecast_shortfall: float | None = None
    exposure_turnover: float | None = None
    hold_return: float | None = None
    hold_shortfall: float | None = None
    constant_return: float | None = None
    constant_shortfall: float | None = None
    exposure_return: float | None = None
    exposure_shortfall: float | None = None
    paper_exits_return: float | None = None
    paper_exits_shortfall: float | None = None


def variants(
    instrument: Instrument, windows: Sequence[int], gammas: Sequence[float], rules: Sequence[str]
) -> list[Instrument]:
    """Return a copy of the instrument for each distinct combination of the detector's parameters.

    A window is the number of days that a day is compared with, and a higher gamma flags fewer days
    as abnormal. A rule sets the threshold: "paper", "rate", or "rate:0.01" to flag 1% of days. An
    empty sequence keeps the instrument's value.
    """
    current = instrument.parameters
    result = []
    for window, gamma, rule in product(
        windows or [current.window], gammas or [current.gamma], rules or [current.rule]
    ):
        name, _, rate = rule.partition(":")
        changes = {"window": window, "gamma": gamma, "rule": name, "rate": rate or current.rate}
        result.append(replace(instrument, parameters=current.changed(changes)))
    return list({variant.parameters: variant for variant in result}.values())


def sweep(
    context: Context,
    settings: Sequence[Instrument],
    engine: Engine,
    work: Work,
    *,
    split: dt.date | None = None,
    accounting: Accounting = "paper",
    cost_bps: float = 0.0,
) -> Iterator[SweepRow]:
    """Backtest each set of parameters, and yield a row for an earlier and for a later period.

    `settings` are instruments with the parameters to try, as `variants` makes them. The later
    period starts at `split`, by default halfway through the days that have a verdict.
    """

    def tasks() -> Iterator[tuple[int, JudgingTask]]:
        for number, setting in enumerate(settings):
            packed_for_calendar(context, setting)
            calendar = context.calendars.get(setting.calendar)
            span = expected_days(context, setting, calendar)
            for planned in plan(context, setting, calendar, span, recompute=True, explain=False):
                yield number, planned.task

    middles: dict[str, dt.date] = {}  # one split per instrument, so that its rows compare
    for number, results in groupby(engine.judge(tasks()), key=lambda pair: pair[0]):
        days: list[Verdict] = []
        for _, result in results:
            if isinstance(result, Exception):
                raise result
            days += result
        setting, history = settings[number], history_of(days)
        judged = [day.date for day in days if day.status != "not_evaluated"]
        if judged := judged or [day.date for day in days if day.exposure]:
            middle = split or middles.setdefault(setting.symbol, judged[len(judged) // 2])
            yield from _rows(setting, history, middle, accounting, cost_bps)
            work.counts["settings"] += 1
        work.progress(number + 1, len(settings))
    if not work.counts["settings"]:
        raise InvalidInput("No instrument has enough bars to evaluate a day. Import more.")


def _rows(
    setting: Instrument, history: History, split: dt.date, accounting: Accounting, cost_bps: float
) -> Iterator[SweepRow]:
    """Yield a backtest row for the days before `split`, and another for the days from it on.

    `setting` is the instrument with the parameters being tried. A period without days is skipped.
    """
    parameters = setting.parameters
    periods = {"earlier": (None, split - dt.timedelta(days=1)), "later": (split, None)}
    for period, (first, last) in periods.items():
        if not history.dates[history.period(first, last)]:
            continue
        report = backtest(
            setting.symbol,
            history,
            accounting=accounting,
            cost_bps=cost_bps,
            first=first,
            last=last,
        )
        size = report.after_alerts[0].absolute_return if report.after_alerts else None
        yield SweepRow.model_validate(
            {
                **dict(report),
                "window": parameters.window,
                "gamma": parameters.gamma,
                "rule": "paper" if parameters.rule == "paper" else f"rate:{parameters.rate:g}",
                "period": period,
                "next_day_size_ratio": size.after_alerts / size.after_other_days
                if size and size.after_other_days
                else None,
                "random_percentile": report.random_exits and report.random_exits.percentile,
                "rival_return": report.rival.total_return,
                **(_risk_columns(report.risk) if report.risk else {}),
            }
        )


def _risk_columns(risk: RiskEvidence) -> dict[str, object]:
    """Return the risk forecast's backtest as fields of `SweepRow`."""
    columns: dict[str, object] = {
        "forecast_days": risk.var_99.days,
        "kupiec_p_value": risk.var_99.kupiec_p_value,
        "christoffersen_p_value": risk.var_99.christoffersen_p_value,
        "traffic_light": risk.traffic_light.zone,
        "realised_shortfall": risk.shortfall and risk.shortfall.realised,
        "forecast_shortfall": risk.shortfall and risk.shortfall.forecast,
        "exposure_turnover": risk.strategies.exposure.turnover,
    }
    for name, counted in (("var_99", risk.var_99), ("var_975", risk.var_975)):
        columns |= {f"{name}_breaches": counted.breaches, f"{name}_expected": counted.expected}
    for name, line in risk.strategies:
        columns |= {f"{name}_return": line.total_return, f"{name}_shortfall": line.shortfall_975}
    return columns
