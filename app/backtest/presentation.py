"""Formats backtests as tables of text, which the terminal and the dashboard both show."""

from typing import NamedTuple

from app.backtest.accounting import Performance
from app.backtest.evidence import Comparison
from app.backtest.portfolios import PortfolioBacktest
from app.backtest.report import Backtest
from app.backtest.risk import RiskEvidence
from app.backtest.warnings import WarningEvidence

WARNINGS_EXPLAINED = (
    "This is what `rangewatch serve --live` would have said, with each bar's close as a quote. "
    "A warning tells of risk, and does not predict a further fall."
)


class TextTable(NamedTuple):
    """A table whose header and cells are already formatted as text."""

    header: list[str]
    rows: list[list[str]]


def text_tables(report: Backtest) -> list[TextTable]:
    """Return the tables on exiting after downside alerts: performance, alerts and later returns."""
    tables = [_performance(report), _alerts(report)]
    return [*tables, _aftermath(report)] if report.after_alerts else tables


def risk_tables(risk: RiskEvidence) -> list[TextTable]:
    """Return the tables on the risk forecast: position sizing, breaches, and the worst days."""
    return [_strategies(risk), breach_table(risk), _worst_days_table(risk)]


def warning_tables(warnings: WarningEvidence) -> list[TextTable]:
    """Return the tables on warnings during trading: days warned, and breaches of the forecast."""

    def row(name: str, count: int, among: int) -> list[str]:
        return [name, f"{count:,} of {among:,}", f"{count / among:.1%}" if among else "-"]

    days = [
        row("Days warned", warnings.days_warned, warnings.days),
        row("Warned days that ended as a large loss", warnings.losses_warned, warnings.days_warned),
        row("Large losses warned of", warnings.losses_warned, warnings.losses),
        row("An hour or more early", warnings.losses_warned_an_hour_early, warnings.losses),
    ]
    breaches = [
        row("At any time", warnings.breaches, warnings.forecasts),
        row(
            "While past the loss limit", warnings.breaches_past_limit, warnings.forecasts_past_limit
        ),
    ]
    return [
        TextTable(["Warnings", "Count", "Share"], days),
        TextTable(["Breaches of the 99% forecast to the close", "Count", "Share"], breaches),
    ]


def _strategies(risk: RiskEvidence) -> TextTable:
    """Return a table that compares the return and risk of four ways to size a position."""
    lines = {
        "Hold": risk.strategies.hold,
        "Constant position": risk.strategies.constant,
        "Follow the exposure": risk.strategies.exposure,
        "The paper's exits": risk.strategies.paper_exits,
    }
    header = "Position,Mean size,Return,Volatility,Sharpe,Max drawdown,Shortfall (2.5%),Turnover"
    return TextTable(
        header.split(","),
        [
            [
                name,
                f"{line.mean_position:.0%}",
                *_performance_cells(line),
                f"{line.shortfall_975:.2%}",
                f"{line.turnover:.1f} a year",
            ]
            for name, line in lines.items()
        ],
    )


def breach_table(risk: RiskEvidence | PortfolioBacktest) -> TextTable:
    """Return a table of how often the 99% and the 97.5% value at risk were exceeded."""
    return TextTable(
        ["Value at risk", "Breaches", "Expected", "Kupiec p", "Christoffersen p"],
        [
            [
                f"{100 * test.level:g}%",
                f"{test.breaches} ({test.rate:.1%})",
                f"{test.expected:.1f}",
                f"{test.kupiec_p_value:.2f}",
                f"{test.christoffersen_p_value:.2f}",
            ]
            for test in (risk.var_99, risk.var_975)
        ],
    )


def _worst_days_table(risk: RiskEvidence) -> TextTable:
    """Return a table of the Basel traffic light, the loss alerts and the expected shortfall."""
    light = risk.traffic_light
    rows = [
        ["Basel traffic light", f"{light.zone}: {light.breaches} in {light.days} days"],
        ["Loss alerts", str(risk.loss_alerts)],
    ]
    if tail := risk.shortfall:
        rows.append(
            ["Shortfall, realised / forecast", f"{tail.realised:.2%} / {tail.forecast:.2%}"]
        )
    return TextTable(["Worst days", "Value"], rows)


def _performance_cells(line: Performance) -> list[str]:
    return [
        f"{line.total_return:+.1%}",
        _format_or_dash(line.volatility, ".1%"),
        _format_or_dash(line.sharpe_ratio, ".2f"),
        f"{line.max_drawdown:.1%}",
    ]


def _format_or_dash(value: float | None, layout: str) -> str:
    """Format a number by the format specification `layout`, or return "-" for None."""
    return "-" if value is None else format(value, layout)


def _performance(report: Backtest) -> TextTable:
    lines = {
        "Stay invested": report.benchmark,
        "Exit after alerts": report.strategy,
        f"Exit after the worst days ({report.rival.exits} exits)": report.rival,
    }
    return TextTable(
        ["Strategy", "Return", "Volatility", "Sharpe", "Max drawdown", "Shortfall (5%)"],
        [
            [name, *_performance_cells(line), f"{line.expected_shortfall:.2%}"]
            for name, line in lines.items()
        ],
    )


def _alerts(report: Backtest) -> TextTable:
    rows = [
        ["Days evaluated", f"{report.trading_days:,}"],
        ["Downside alerts", f"{report.alerts} ({report.alert_rate:.2%})"],
        ["Episodes, and the longest in days", f"{report.episodes}, {report.longest_episode}"],
        [
            "Absolute return, alert days over others",
            _format_or_dash(report.absolute_return_ratio, ".2f"),
        ],
        [
            "Alert days in the worst tenth of returns",
            _format_or_dash(report.bottom_decile_share, ".0%"),
        ],
    ]
    if report.suspected_splits:
        rows.append(["Suspected splits, not counted as moves", str(report.suspected_splits)])
    if luck := report.random_exits:
        rows += [
            ["Random exits that the strategy beat", f"{luck.percentile:.0%}"],
            ["95% of random exits returned", "{:+.1%} to {:+.1%}".format(*luck.interval)],
        ]
    return TextTable(["Alerts", "Value"], rows)


def _aftermath(report: Backtest) -> TextTable:
    """Return a table of the returns after downside alerts, beside those after other days."""

    def row(name: str, figures: Comparison, layout: str) -> list[str]:
        bounds = [format(bound, f"+{layout}") for bound in figures.interval or ()]
        shown = [
            format(value, layout) for value in (figures.after_alerts, figures.after_other_days)
        ]
        return [name, *shown, " to ".join(bounds) or "too few alerts"]

    rows = []
    for after in report.after_alerts:
        span = "Next day" if after.horizon_days == 1 else f"Next {after.horizon_days} days"
        rows += [
            row(f"{span}: size of move", after.absolute_return, ".2%"),
            row(f"{span}: mean return", after.mean_return, ".2%"),
            row(f"{span}: share that fell", after.share_negative, ".0%"),
        ]
    return TextTable(["What followed", "After alerts", "Other days", "Difference, 95%"], rows)
