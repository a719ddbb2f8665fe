"""Words the warnings that are raised during trading, with their caveats and withdrawals."""

import datetime as dt

from app.live.baselines import Baseline, Overnight
from app.markets.calendar import Calendar
from app.portfolios.wording import money
from app.prices.adjusting import describe_ruling, source_of

EXCHANGE = "exchange"  # the source of a restated close
_AGE_WORTH_SAYING = dt.timedelta(minutes=3)


def fund_warning(symbol: str, fall: float, limit: float, level: int, at_risk: float | None) -> str:
    """Return the text of a warning that a fund has fallen past its loss limit, `limit`.

    `level` is 1, or 2 if the fall is past twice that limit. `at_risk` is the 99% value at risk
    until the close.

    >>> print(fund_warning("SPY", 0.029, 0.026, 1, None))
    SPY is down 2.9%, past today's limit of 2.6%.
    """
    # Use two decimals if, with one, the loss would look the same as its loss limit.
    percent = ".2%" if f"{fall:.1%}" == f"{level * limit:.1%}" else ".1%"
    text = f"{symbol} is down {fall:{percent}}, {_past(level)} {limit:{percent}}."
    return text + (_more_by_the_close(f"{at_risk:.1%}") if at_risk else "")


def fund_warning_from_open(symbol: str, fall: float, level: int, at_risk: float | None) -> str:
    """Return the text of a fund's warning where `fall` is measured from today's open.

    `level` is 1 if the fall is past the loss limit, or 2 if past twice that limit. `at_risk` is the
    99% value at risk until the close.
    """
    limit = "twice its limit" if level > 1 else "its limit"
    text = f"{symbol} is down {fall:.1%} from today's open, which is past {limit} for one day."
    return text + (_more_by_the_close(f"{at_risk:.1%}") if at_risk else "")


def portfolio_warning(
    name: str,
    loss: float,
    limit: float,
    level: int,
    at_risk: float | None,
    worst: tuple[str, float],
) -> str:
    """Return the text of a warning that a portfolio's loss is past its loss limit, `limit`.

    `level` is 1, or 2 if the loss is past twice that limit. `at_risk` is the 99% value at risk
    until the close. `worst` is the symbol and the loss of the holding that has lost most.
    """
    symbol, worst_loss = worst
    text = f"{name} is down {money(loss)}, {_past(level)} {money(limit)}."
    if worst_loss < loss:
        text += f" {symbol} is {worst_loss / loss:.0%} of that."
    elif money(worst_loss) != money(loss):
        text += f" {symbol} alone is down {money(worst_loss)}."
    return text + (_more_by_the_close(money(at_risk)) if at_risk else "")


def unconfirmed(what: str, figure: str) -> str:
    """Return a sentence that a later quote shows `figure`, which no second trade has confirmed.

    `what` says what the figure is: "price" or "loss".
    """
    return f"A later quote puts the {what} at {figure}, but no second trade has confirmed that yet."


def withdrawal(name: str, restated: str) -> str:
    """Return the text that withdraws the warning for the fund or portfolio `name`.

    `restated` has the symbols of the funds whose last close was corrected after the warning.
    """
    return (
        f"The warning for {name} is withdrawn, as it overstated the fall. The last close of "
        f"{restated} has since been restated, for a split, a distribution or late bars."
    )


def timed(
    text: str, caveat: str | None, quote_time: dt.datetime, calendar: Calendar, now: dt.datetime
) -> str:
    """Return a warning's text with the quote's time before it, and any caveat after it.

    The quote's age is added if it is three minutes or more.
    """
    sentences = [f"{calendar.local_time(quote_time)}: {text}", caveat]
    if (age := now - quote_time) >= _AGE_WORTH_SAYING:
        sentences.append(
            f"This quote was {age.total_seconds() // 60:.0f} minutes old when it came."
        )
    return " ".join(filter(None, sentences))


def fund_caveat(
    baseline: Baseline,
    overnight: Overnight,
    *,
    is_all_gap: bool,
    is_large_gap: bool,
    are_actions_known: bool,
) -> str | None:
    """Return the caveats about a fund's last close and overnight gap, or None if there are none.

    `is_all_gap` says that nearly all of the fall came overnight, and `is_large_gap` that a large
    part of the loss limit did. `are_actions_known` says that the vendor has answered about today's
    splits and distributions.
    """
    sentences = [
        "The move is from the last close as the exchange has restated it."
        if source_of(action) == EXCHANGE
        else describe_ruling(action, "applied")
        for action in overnight.applied
        if action.value != 1 or action.kind != "split"
    ]
    if not baseline.is_yesterdays_close:
        sentences.append(
            f"Yesterday's close is not known, so the move is from its last price on "
            f"{baseline.last_close_date}."
        )
    if overnight.is_jump:
        factor = overnight.opening.price / overnight.opening.last_close
        sentences.append(f"The open is {factor:.3f} times the last close, so it may be a split.")
    if is_all_gap and not are_actions_known:
        sentences.append(
            "Nearly all of it is the gap, and today's splits and distributions are not known yet, "
            "so it may be one of those."
        )
    elif is_large_gap and not are_actions_known:
        fall = 1 - overnight.opening.price / overnight.opening.last_close
        sentences.append(
            f"It opened {fall:.1%} lower, and today's splits and distributions are not known yet, "
            "so that gap may be one of those."
        )
    return " ".join(sentences) or None


def _past(level: int) -> str:
    return "past twice today's limit of" if level > 1 else "past today's limit of"


def _more_by_the_close(amount: str) -> str:
    return f" On 1 such day in 100 it loses over {amount} more by the close."
