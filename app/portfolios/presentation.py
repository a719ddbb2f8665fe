"""A portfolio as tables of text, for the terminal and the dashboard alike."""

from collections.abc import Sequence

from app.portfolios.detail import PortfolioDetail
from app.portfolios.model import HoldingRisk
from app.portfolios.valuing.worst_days import WorstDay
from app.portfolios.wording import money

Table = tuple[list[str], list[list[str]]]  # a header, and rows


def caveat(detail: PortfolioDetail) -> str | None:
    """Why its signal is not one to act on."""
    if detail.error:
        return f"{detail.name} could not be assessed. {detail.error}"
    if detail.signal is None:
        return (
            f"{detail.name} has no signal yet. It needs its holdings' prices from {detail.since} "
            "on: `rangewatch status` shows what they wait for."
        )
    if detail.pending:
        return "Its holdings or their bars have changed, and this signal is from before that."
    if detail.signal.stale:
        return f"This forecast was for {detail.signal.effective_date}, which has closed."
    return None


def holding_rows(holdings: Sequence[HoldingRisk]) -> Table:
    return ["Holding", "Shares", "Value", "Of the value", "Of the risk", "Doubts"], [
        [
            one.symbol,
            "-" if one.shares is None else f"{one.shares:,.10g}",
            money(one.value),
            *(
                "-" if part is None else f"{part:z.0%}"
                for part in (one.value_share, one.risk_share)
            ),
            ", ".join(one.doubts).replace("_", " "),
        ]
        for one in holdings
    ]


def worst_day_rows(days: Sequence[WorstDay]) -> Table:
    return ["Worst stored day", "Would lose", "Of the gross value", "Value with a return"], [
        [str(day.date), money(-day.profit), f"{-day.close_return:.1%}", f"{day.covered:.0%}"]
        for day in days
    ]
