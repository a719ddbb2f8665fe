"""A portfolio's close, and its alerts, in words."""

import math

from app.core.text import some_of
from app.portfolios.model import DayResult, HoldingDoubt, PortfolioRisk
from app.portfolios.valuing.risk import ProfitReading

_DOUBTS: dict[HoldingDoubt, str] = {
    "no_price": "Left out of the risk, for want of a price",
    "no_forecast": "Left out of the risk, for want of a forecast",
    "stale": "Valued at a stale price",
    "jump": "In doubt until a jump is answered with `rangewatch actions split`",
}


def money(amount: float | None) -> str:
    """
    >>> money(18400.4), money(-3.456)
    ('18,400', '-3.46')
    """
    return "-" if amount is None else f"{amount:z,.{0 if abs(amount) >= 100 else 2}f}"


def notes_on(risk: PortfolioRisk, left_out_of_profit: tuple[str, ...] = ()) -> list[str]:
    notes = []
    for doubt, words in _DOUBTS.items():
        if affected := [one for one in risk.holdings if doubt in one.doubts]:
            share = "of unknown value"
            if all(one.value_share is not None for one in affected):
                share = f"{_share(sum(abs(one.value_share or 0) for one in affected))} of the value"
            notes.append(f"{words}: {some_of([one.symbol for one in affected])} ({share}).")
    if left_out_of_profit:
        notes.append(f"The day's profit leaves out {some_of(left_out_of_profit)}.")
    return notes


def summary_of(name: str, risk: PortfolioRisk, result: DayResult) -> str:
    first = f"{name} is worth {money(risk.value)}."
    if result.profit is not None:
        first = f"{name} {'lost' if result.profit < 0 else 'gained'} {_size(risk, result)}."
    outlook = "Its risk is not known."
    if risk.var_99 is not None:
        largest = _largest_risk(risk)
        outlook = f"On 1 day in 100 it loses over {money(risk.var_99)}{largest and '; '}{largest}."
    return " ".join([first, outlook, *risk.notes])


def loss_text(name: str, risk: PortfolioRisk, reading: ProfitReading) -> str:
    sentences = [f"{name} lost {_size(risk, reading.result)}."]
    if reading.is_kept:
        sentences.append("That was with a holding which has since been removed.")
    elif reading.expected_loss is None:
        sentences.append("Some holdings have too few days yet to say what was expected.")
    else:
        sentences.append(
            f"A loss beyond {money(reading.expected_loss)} was expected 1 time in 100."
        )
        if -(reading.result.profit or 0) <= reading.expected_loss:
            sentences.append("This one is smaller, as that was already high, but far past usual.")
    if reading.worst and len(risk.holdings) > 1:
        sentences.append(f"{reading.worst[0]} lost most: {money(reading.worst[1])}.")
    return " ".join([*sentences, *risk.notes])


def limit_text(name: str, risk: PortfolioRisk, limit: float) -> str:
    var_99, largest = risk.var_99 or limit, _largest_risk(risk)
    cut = math.ceil(100 * (1 - limit / var_99))
    sentences = [
        f"{name}'s value at risk is {money(var_99)}, over its limit of {money(limit)}.",
        f"Scale every holding down by {cut}% to come within it.",
    ]
    return " ".join([*sentences, *[f"{largest}."] * bool(largest), *risk.notes])


def _size(risk: PortfolioRisk, result: DayResult) -> str:
    base = "" if risk.value == risk.gross_value else " of its gross value"
    return f"{money(abs(result.profit or 0))} ({abs(result.close_return or 0):.1%}{base})"


def _largest_risk(risk: PortfolioRisk) -> str:
    largest, *others = risk.holdings
    if not others or not largest.risk_share:
        return ""
    return f"{largest.symbol} is {largest.risk_share:.0%} of that risk"


def _share(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "under 1%"
