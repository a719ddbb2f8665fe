"""Formats a portfolio as tables and remarks, which the terminal and the dashboard both show."""

from collections.abc import Sequence

from app.core.text import some_of
from app.portfolios.detail import PortfolioDetail
from app.portfolios.model import HoldingRisk, PortfolioSignal, SoldHolding
from app.portfolios.valuing.worst_days import WorstDay
from app.portfolios.wording import money

Table = tuple[list[str], list[list[str]]]  # a header, and rows


def caveat(detail: PortfolioDetail) -> str | None:
    """Return a sentence on why a portfolio's latest figures should not be acted on, or else None.

    For example, they may be missing, or older than the last change of holdings.
    """
    if detail.error:
        return f"{detail.name} could not be assessed. {detail.error}"
    if detail.signal is None:
        return (
            f"{detail.name} has no signal yet. It needs its holdings' prices from {detail.since} "
            "on: `rangewatch status` shows what they wait for."
        )
    if detail.pending and detail.since > detail.signal.date:
        return (
            f"The holdings from {detail.since} are waiting for that close's bars. This signal is "
            "for the holdings before them."
        )
    if detail.pending:
        return "Its holdings or their bars have changed, and this signal is from before that."
    if not detail.stated:
        return f"{detail.name} has held nothing since the close of {detail.since}."
    if detail.signal.stale:
        return f"This forecast was for {detail.signal.effective_date}, which has closed."
    return None


def remarks(signal: PortfolioSignal) -> list[str]:
    """Return the short labels, such as "large loss", to show beside a portfolio in a list."""
    if signal.is_sold_out:
        return ["sold out"]
    applies = {
        "large loss": signal.loss_alert,
        "over its risk limit": signal.is_over_limit,
        "stale": signal.stale,
        "has doubts": bool(signal.notes),
    }
    return [remark for remark, is_true in applies.items() if is_true]


def holding_rows(
    holdings: Sequence[HoldingRisk], sold: Sequence[SoldHolding] = (), *, with_profit: bool = True
) -> Table:
    """Return the header and rows of a table of holdings, with the sold holdings last."""
    header = ["Holding", "Shares", "Value", "Profit", "Of the value", "Of the risk", "Doubts"]
    rows = [
        [
            holding.symbol,
            "-" if holding.shares is None else f"{holding.shares:,.10g}",
            money(holding.value),
            money(holding.profit),
            *(
                "-" if part is None else f"{part:z.0%}"
                for part in (holding.value_share, holding.risk_share)
            ),
            _doubts(holding),
        ]
        for holding in holdings
    ]
    rows += [
        [holding.symbol, "sold", "-", money(holding.profit), "-", "-", _doubts(holding)]
        for holding in sold
    ]
    if not with_profit:
        header, *rows = (row[:3] + row[4:] for row in [header, *rows])
    return header, rows


def worst_day_rows(days: Sequence[WorstDay]) -> Table:
    """Return the header and rows of a table of what the worst past days would cost a portfolio."""
    return ["Worst stored day", "Would lose", "Of the gross value", "Value with a return"], [
        [
            f"{day.date} (jump in {some_of(day.in_doubt, 2)})" if day.in_doubt else str(day.date),
            money(-day.profit),
            f"{-day.close_return:.1%}",
            f"{day.covered:.0%}",
        ]
        for day in days
    ]


def _doubts(holding: HoldingRisk | SoldHolding) -> str:
    return ", ".join(holding.doubts).replace("_", " ")
