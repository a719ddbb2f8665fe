"""Writes the summaries of the alerts that a verdict calls for."""

from collections.abc import Iterator

from app.prices.actions import ratio_text
from app.scans.explanation import describe_event
from app.scans.verdict import Explanation, Move, ShortEvent, Verdict, rank_in_words

_WORTH_SAYING = 0.0005  # a smaller overnight gap is not mentioned


def describe_abnormal_day(verdict: Verdict, explanation: Explanation) -> str:
    """Write the summary of an `abnormal` or `downside` alert: the day's move, and what was odd."""
    change = verdict.day_return or 0.0
    move = f"{'Down' if change < 0 else 'Up'} {abs(change):.2%} from the open"
    if verdict.overnight_gap is not None and abs(verdict.overnight_gap) >= _WORTH_SAYING:
        move += f", after a gap of {verdict.overnight_gap:+.2%}"
    sentences = [f"{move}.", explanation.sentence]
    if verdict.downside_alert:
        sentences.append(f"Out for {verdict.effective_date}, by the paper's rule.")
    return " ".join([*sentences, *_bad_tick_caveats(explanation, "abnormal")])


def describe_short_event(verdict: Verdict, explanation: Explanation, event: ShortEvent) -> str:
    """Write the summary of a `short_event` alert: the day's sharpest move, and how rare it is."""
    rank = rank_in_words(event.rarity, verdict.window_days or 1)
    finding = f"{describe_event(event)}. For a part of a day, that is {rank}."
    return " ".join([finding, *_bad_tick_caveats(explanation, "short_event")])


def _bad_tick_caveats(explanation: Explanation, finding: str) -> Iterator[str]:
    """Yield a sentence for each possible bad tick, and another if the alert is due to one.

    `finding` is the alert's kind: "abnormal" or "short_event".
    """
    yield from explanation.bad_ticks
    if finding in explanation.owed_to_bad_tick:
        yield "This alert is only because of that bad tick: without it there is none."


def describe_loss(verdict: Verdict, move: Move) -> str:
    """Write the summary of a `loss` alert: the fall, the loss that was expected, and caveats."""
    loss = -(move.change or verdict.close_return or 0)
    # With a second decimal, where one would make the loss look the same as the expected loss.
    percent = ".2%" if f"{loss:.1%}" == f"{move.expected_loss or 0:.1%}" else ".1%"
    sentences = [f"Down {loss:{percent}} {_since(verdict, move, loss)}."]
    if not move.from_open and (move.days > 1 or move.since_time):
        sentences.append(
            f"When it fell is not known: from this day's open it moved {verdict.day_return:+.1%}."
        )
    if move.expected_loss is None or move.usual_volatility is None:
        sentences.append("There are too few days yet to say what was expected.")
    else:
        limit = format(move.expected_loss, percent)
        rarity = "on 1 day in 100" if move.length == 1 else "over those days 1 time in 100"
        sentences.append(f"A loss beyond {limit} was expected {rarity}.")
        if loss <= move.expected_loss:
            sentences.append(
                f"This loss is smaller, as that limit was already high, but it is "
                f"{loss / move.usual_volatility:.1f} times the usual "
                f"{'daily ' if move.length == 1 else ''}move of {move.usual_volatility:.1%}."
            )
    return " ".join([*sentences, *_caveats(move)])


def _since(verdict: Verdict, move: Move, loss: float) -> str:
    """Return the words that say where a loss is measured from, such as "from the last close"."""
    overnight = -(verdict.overnight_gap or 0)
    if move.from_open:
        return "from the open"
    if move.since_time:
        return f"since {move.since_time} on {move.since}, when that day's bars stop"
    if move.days > 1:
        return f"from the last close, {move.days} trading days ago"
    if overnight < _WORTH_SAYING:
        return "from the last close"
    part = "all" if overnight >= loss else f"{overnight:.1%}"
    return f"from the last close ({part} of it overnight)"


def _caveats(move: Move) -> Iterator[str]:
    """Yield a sentence for each reason why a loss may be larger or smaller than it seems."""
    if move.odd_last_price:
        yield (
            f"Possible bad tick: the last price, {move.odd_last_price:g}, is far from the rest of "
            "the day. If the next open shows that it was one, the day is revised."
        )
    if move.traded_until:
        yield f"It traded only until {move.traded_until}, as far as its bars show."
    if move.locked:
        yield "It seems to have been locked at its limit, so the fall may not be over."
    if move.assumed_split and not move.from_open:
        yield f"This is net of a suspected {ratio_text(move.assumed_split)} split."
    elif move.actions_awaited:
        yield (
            "Nearly all of it is the gap, and the day's splits and distributions are not known "
            "yet, so it may be a distribution or a split. The vendor is being asked again."
        )
    elif move.may_be_distribution:
        yield (
            "Nearly all of it is the gap, and the day was quiet, so it may be a distribution or "
            "a split. Entering one revises the day."
        )


def describe_suspected_split(
    verdict: Verdict, jump: float, ratio: float | None, symbol: str
) -> str:
    """Write the summary of a `split` alert on an unexplained jump in price overnight.

    `jump` is the open divided by the last close. `ratio` is the new shares per old share of a
    common split that fits the jump, such as 2.0 for a jump of 0.5, or None if none fits.
    """
    unsplit = jump * (1 + (verdict.day_return or 0)) - 1
    fit = f"which fits a {ratio_text(ratio)} split" if ratio else "which no known split explains"
    step = "Confirm it" if ratio else "Enter the split"
    return (
        f"The open is {jump:.3f} times the last close, {fit}. "
        f"If it was no split, this is a {'loss' if unsplit < 0 else 'gain'} of {abs(unsplit):.1%}. "
        f"{step} with `rangewatch actions split {symbol} {verdict.date} "
        f"{ratio_text(ratio, ':') if ratio else 'NEW:OLD'}`, or give 1:1 if there was none."
    )


def describe_rescaling(ratio: float, symbol: str) -> str:
    """Write the summary of a `split` alert on a data source that rescaled its earlier prices.

    `ratio` is the new shares per old share of the split that the rescaling suggests.
    """
    return (
        f"Its source has restated earlier prices as for a {ratio_text(ratio)} split, and has named "
        "none. That is taken out of the return. The split may be on this day or a later one: enter "
        f"it with `rangewatch actions split {symbol} DATE {ratio_text(ratio, ':')}`."
    )
