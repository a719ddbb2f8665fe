"""Prints portfolios and what-if results in the terminal."""

from collections.abc import Sequence

import typer

from app.cli.support import print_table
from app.portfolios.detail import PortfolioDetail, PortfolioSummary
from app.portfolios.model import WhatIf
from app.portfolios.presentation import caveat, holding_rows, remarks, worst_day_rows
from app.portfolios.wording import limit_sentence, money


def print_detail(detail: PortfolioDetail) -> None:
    """Print a portfolio's latest value and risk, its holdings and its worst days.

    If its value and risk have not been computed yet, only the reason and the holdings are printed.
    """
    if warning := caveat(detail):
        typer.echo(warning)
    if not (signal := detail.signal):
        stated = ([line.symbol, line.shares, line.value] for line in detail.stated)
        return print_table(["holding", "shares", "value"], stated)
    label = " (simulated)" if signal.simulated else ""
    sentences = [f"Close of {signal.date}{label}:", signal.summary]
    if detail.limit is not None and signal.var_99 and signal.var_99 > detail.limit:
        sentences.append(limit_sentence(signal.var_99, detail.limit))
    typer.echo(" ".join(sentences) + "\n")
    names = ("value", "var_99", "var_975", "es_975")
    figures = [*(money(getattr(signal, name)) for name in names), money(detail.limit)]
    print_table(
        [*names, "limit", "risk", "currency"], [[*figures, signal.risk_level, signal.currency]]
    )
    for table in (holding_rows(detail.holdings, detail.sold), worst_day_rows(detail.worst_days)):
        if table[1]:
            typer.echo()
            print_table(*table)
    return None


def print_list(portfolios: Sequence[PortfolioSummary]) -> None:
    """Print a table of portfolios, with each one's latest value, profit and risk."""
    rows: list[list[object]] = []
    for portfolio in portfolios:
        cells: list[object] = [None] * 7 + [portfolio.error or "no signal yet"]
        if signal := portfolio.signal:
            amounts = map(money, (signal.value, signal.profit, signal.var_99, signal.var_limit))
            remark = portfolio.error or ", ".join(remarks(signal))
            cells = [signal.date, *amounts, signal.risk_level, signal.currency, remark]
        rows.append([portfolio.name, *cells])
    header = ["portfolio", "date", "value", "profit", "var_99", "limit", "risk", "currency", ""]
    print_table(header, rows)


def print_what_if(risk: WhatIf) -> None:
    """Print the risk of trial holdings and, for a trade, the figures before and after it."""
    typer.echo(f"At the close of {risk.date}: {risk.summary}\n")
    if risk.before:
        names = ("value", "var_99", "var_975", "es_975")
        sides = {"now": risk.before, "with the trade": risk}
        rows = ([side, *(money(getattr(sides[side], name)) for name in names)] for side in sides)
        print_table(["", *names], rows)
        typer.echo()
    print_table(*holding_rows(risk.holdings, with_profit=False))
