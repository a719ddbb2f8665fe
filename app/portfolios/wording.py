"""Writes the sentences of a portfolio's summary, notes and alerts."""

import math
from collections.abc import Sequence

from app.core.text import some_of
from app.markets.calendar import Calendar
from app.portfolios.model import DayResult, HoldingDoubt, HoldingRisk, PortfolioRisk, SoldHolding
from app.portfolios.valuing.losses import LargeLoss

_DOUBT_SENTENCES: dict[HoldingDoubt, str] = {
    "no_price": "Left out of the risk, for want of a price",
    "other_currency": "Left out of every figure, as they are priced in another currency",
    "no_forecast": "Left out of the risk, for want of a forecast",
    "stale": "Valued at a stale price",
    "hole": "The last close is missing, so the profit is not exactly this day's",
    "jump": "In doubt until a jump is answered with `rangewatch actions split`",
    "split": "The prices do not settle whether a reported split applies, so check the shares",
    "bad_tick": "A possible bad tick is among the closing prices",
    "payout": "The profit may lack a payout, which is yet to be reported or was not applied",
    "mismatch": "The stated value does not match the shares at our price",
    "purchase_price": "Given as a value on a day without a close, so bought at a nearby price",
    "unknown_unit": "The amount may be in hundredths, so give the currency or the holdings anew",
}
_MISMATCHES_SHOWN = 3


def money(amount: float | None) -> str:
    """Format an amount of money, with two decimals only if it is under 100. None gives "-".

    >>> money(18400.4), money(-3.456)
    ('18,400', '-3.46')
    """
    return "-" if amount is None else f"{amount:z,.{0 if abs(amount) >= 100 else 2}f}"


def notes_on(
    risk: PortfolioRisk,
    mismatches: Sequence[str] = (),
    sold: Sequence[SoldHolding] = (),
    left_out_of_profit: Sequence[str] = (),
) -> list[str]:
    """Return the notes that say which holdings' figures may be wrong, and why.

    Each reason, such as a stale price, gets one sentence. `mismatches` are ready-made sentences on
    stated values that differ from our prices, and `left_out_of_profit` are symbols.
    """
    notes, doubted = [], [holding for holding in risk.holdings if holding.doubts]
    for doubt, words in _DOUBT_SENTENCES.items():
        held = [holding for holding in doubted if doubt in holding.doubts]
        named = [_symbols_with_share(held)] if held else []
        if sold_symbols := [holding.symbol for holding in sold if doubt in holding.doubts]:
            named.append(f"{some_of(sold_symbols)} (sold at this close)")
        if named:
            notes.append(f"{words}: {' and '.join(named)}.")
    notes += mismatches[:_MISMATCHES_SHOWN]
    if left_out_of_profit:
        notes.append(f"The day's profit leaves out {some_of(left_out_of_profit)}.")
    return notes


def summary_of(
    name: str, risk: PortfolioRisk, result: DayResult, left_out_of_profit: Sequence[str] = ()
) -> str:
    """Return a short paragraph on a portfolio's close: its profit or value, its risk, and notes."""
    first = f"{name} is worth {money(risk.value)}."
    if result.profit is not None:
        caveat = f", not counting {some_of(left_out_of_profit, 3)}" if left_out_of_profit else ""
        verb = "lost" if result.profit < 0 else "gained"
        first = f"{name} {verb} {_profit_size(risk, result)}{caveat}."
    return " ".join([first, _outlook(risk), *risk.notes])


def loss_text(
    name: str,
    risk: PortfolioRisk,
    result: DayResult,
    loss: LargeLoss,
    sold: Sequence[SoldHolding],
    calendar: Calendar,
) -> str:
    """Return the text of the alert that a portfolio had a large loss."""
    size = _profit_size(risk, result)
    if loss.measured_from == "open":
        size = f"{money(loss.amount)} from the day's open"
    elif loss.measured_from != "close":
        since = calendar.day(calendar.index_through(risk.date) - loss.measured_from)
        size = f"{money(loss.amount)} since the close of {since}"
    sentences = [f"{name} lost {size}."]
    if loss.expected is None:
        sentences.append("Some holdings have too few days yet to say what was expected.")
    elif round(loss.expected, 2):
        sentences.append(f"A loss beyond {money(loss.expected)} was expected 1 time in 100.")
        if loss.amount <= loss.expected:
            sentences.append(
                "This loss is smaller, as that forecast was already high, "
                "but it is far larger than the usual daily move."
            )
    holdings: list[HoldingRisk | SoldHolding] = [*risk.holdings, *sold]
    profits = {holding.symbol: holding.profit for holding in holdings if holding.profit is not None}
    if len(holdings) > 1 and loss.measured_from == "close":
        worst = min(profits, key=profits.__getitem__)
        sentences.append(f"{worst} lost most: {money(-profits[worst])}.")
    return " ".join([*sentences, *risk.notes])


def kept_loss_text(name: str, risk: PortfolioRisk, result: DayResult) -> str:
    """Return the text of a portfolio's loss alert for a day that can no longer be recomputed.

    One of that day's holdings has since been removed, so the text uses the stored profit.
    """
    removed = "That was with a holding which has since been removed."
    return " ".join([f"{name} lost {_profit_size(risk, result)}.", removed, *risk.notes])


def split_text(name: str, risk: PortfolioRisk, jumped: Sequence[str], loss: float) -> str:
    """Return the text of the alert that a suspected split may really be a portfolio's large loss.

    `jumped` are the symbols whose prices jumped, and `loss` is the loss if there was no split.
    """
    return (
        f"The price of {some_of(jumped)} jumped overnight as it would in a split, and {name}'s "
        f"figures assume one. If there was no split, {name} lost {money(loss)}. Answer with "
        f"`rangewatch actions split {jumped[0]} {risk.date} NEW:OLD`, or give 1:1 if there was "
        "none."
    )


def uncovered_text(name: str, risk: PortfolioRisk) -> str:
    """Return the text of the alert that a portfolio's value at risk omits much of its value."""
    first = f"{name}'s value at risk leaves out {_uncovered(risk)}, so its true risk is not known."
    return " ".join([first, *risk.notes])


def limit_text(name: str, risk: PortfolioRisk, limit: float) -> str:
    """Return the text of the alert that a portfolio's 99% value at risk is over its risk limit."""
    var_99, largest = risk.var_99 or limit, _largest_risk(risk)
    cut = math.ceil(100 * (1 - limit / var_99))
    sentences = [
        f"{name}'s value at risk is {money(var_99)}, over its risk limit of {money(limit)}.",
        f"Scale every holding down by {cut if cut < 100 else 'over 99'}% to come within it.",
    ]
    if largest:
        sentences.append(f"{largest}.")
    return " ".join([*sentences, *risk.notes])


def limit_sentence(var_99: float, limit: float) -> str:
    """Return a sentence on whether the 99% value at risk is over or within the risk limit."""
    return f"Its risk is {'over' if var_99 > limit else 'within'} its risk limit of {money(limit)}."


def _outlook(risk: PortfolioRisk) -> str:
    """Return the sentence that says how much a portfolio may lose on the next trading day."""
    if not risk.holdings:
        return "It now holds nothing."
    if risk.var_99 is None:
        return "Its risk is not known."
    loses = f"On 1 day in 100 it loses over {money(risk.var_99)}"
    if risk.leaves_much_out:
        return f"{loses}, but that leaves out {_uncovered(risk)}."
    return "; ".join(filter(None, [loses, _largest_risk(risk)])) + "."


def _uncovered(risk: PortfolioRisk) -> str:
    """Return a phrase, such as "12% of its value", for the part that the risk forecast omits."""
    if risk.uncovered_share is None:
        return "an unknown part of its value"
    return f"{_percentage(risk.uncovered_share)} of its value"


def _symbols_with_share(holdings: Sequence[HoldingRisk]) -> str:
    """Return the holdings' symbols with their joint weight, as in "SPY, TLT (40% of the value)"."""
    share = "of unknown value"
    if all(line.value_share is not None for line in holdings):
        share = f"{_percentage(sum(abs(line.value_share or 0) for line in holdings))} of the value"
    return f"{some_of([line.symbol for line in holdings])} ({share})"


def _profit_size(risk: PortfolioRisk, result: DayResult) -> str:
    """Return the day's gain or loss, without its sign, as in "18,400 (1.9%)"."""
    base = "" if risk.value == risk.gross_value else " of its gross value"
    return f"{money(abs(result.profit or 0))} ({abs(result.close_return or 0):.1%}{base})"


def _largest_risk(risk: PortfolioRisk) -> str:
    """Return a clause such as "SPY is 65% of that risk", or "" if there is none worth naming."""
    largest, *others = risk.holdings
    if not others or not largest.risk_share:
        return ""
    return f"{largest.symbol} is {largest.risk_share:.0%} of that risk"


def _percentage(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "under 1%"
