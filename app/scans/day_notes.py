"""Words a verdict's notes on missing bars, short hours, splits and uncertain returns."""

import datetime as dt
from collections.abc import Sequence

import numpy as np

from app.bars.rows import CLOSE, unpack
from app.markets.calendar import Hours, Integers, bar_minutes, clock_time
from app.markets.parameters import Parameters
from app.prices.actions import ratio_text
from app.prices.adjusting import describe_ruling
from app.prices.days import Day
from app.prices.returns import DayReturn
from app.scans.curves import shared_minutes
from app.scans.halts import Traded
from app.scans.verdict import Move


def closure(calendar: str, day: dt.date, last_with_bars: dt.date) -> str:
    """Return the note for a day without bars, which says how to declare the day a holiday.

    `calendar` is the exchange calendar's name, and `last_with_bars` is the last day that has bars.
    """
    return (
        f"Position 1 is only the default. If the exchange was closed, the signal of "
        f"{last_with_bars} still holds: run `rangewatch holidays add {calendar} {day}`."
    )


def too_thin(traded: Traded, full_bars: int, parameters: Parameters) -> str:
    """Return the sentence that explains why a day has too few bars for the outlier test.

    `full_bars` is the number of bars in the day's scheduled hours.
    """
    padding = " or only padding" if traded.halts else ""
    reason = (
        f"{full_bars - traded.bars} of {full_bars} bars are missing{padding}, over the "
        f"{parameters.max_missing:.0%} that may be interpolated."
    )
    if 2 * traded.expected_bars < full_bars:
        reason += f" It traded only from {_span(bar_minutes(traded.day.hours))}."
    return reason


def how_judged(traded: Traded, calendar_hours: Hours, window: Sequence[Day]) -> list[str]:
    """Return notes for the user on the short hours and missing bars in a day's outlier test.

    `traded` is the part of the day that was traded, `calendar_hours` are its scheduled hours, and
    `window` holds the days that it was compared with.
    """
    notes, minutes = [], bar_minutes(traded.day.hours)
    absent = np.isnan(unpack(traded.day.packed)[:, CLOSE])
    padding = " or only padding" if traded.halts else ""
    if cut_short := traded.day.hours != calendar_hours:
        full_bars = len(bar_minutes(calendar_hours))
        notes.append(
            f"It traded only from {_span(minutes)}, and is judged on those hours of each day: "
            f"{full_bars - len(minutes)} of {full_bars} bars are missing{padding}."
        )
    if absent.any():
        count = f"{absent.sum()} of {len(absent)} bars"
        notes.append(f"{count} are missing{padding} and were interpolated.")
    if absent[0] or absent[-1]:
        notes.append(f"The day's return is measured from {_span(minutes[~absent])}.")
    all_hours = {day.hours for day in window}
    if len(all_hours) > 1:
        shared = shared_minutes(all_hours)
        if not cut_short or len(shared) < len(minutes):
            span = _span(shared)
            notes.append(f"Trading hours differ within the window: judged on {span} of each day.")
    return notes


def on_the_return(move: Move, reading: DayReturn) -> list[str]:
    """Return notes on the splits, payouts, bad ticks and missing prices behind a day's return."""
    notes = [describe_ruling(*ruled) for ruled in reading.adjustment.rulings]
    if reading.jump:
        until = "Until it is answered, the return from the last close is not known."
        if move.assumed_split:
            until = f"It counts as {ratio_text(move.assumed_split)} until it is confirmed."
        elif reading.jump.counts_as_move:
            until = "It counts as a move until a split is entered."
        notes.append(f"Suspected split: the open is {move.jump:.3f} times the last close. {until}")
    if (odd := reading.odd_print) and move.odd_last_price:
        notes.append(
            f"Possible bad tick: the last price is {odd.price:g}, straight after "
            f"{odd.price_before:g}. It counts unless the next open shows that it was one."
        )
    elif odd:
        notes.append(
            f"The last price, {odd.price:g}, was a bad tick, as the next open showed. The price "
            f"before it, {odd.price_before:g}, stands in for the close."
        )
    if reading.stopped_at:
        notes.append(f"Its bars stop at {reading.stopped_at}, so its close is not known.")
    if move.since_time:
        notes.append(
            f"The return is measured from {move.since_time} on {move.since}, when that day's bars "
            "stop. How much of it came on which day is not known."
        )
    elif move.days > 1:
        notes.append(f"The overnight gap is measured from {move.since}.")
    if move.locked:
        notes.append("It stood at one price for most of the day, as when locked at its limit.")
    return notes


def _span(minutes: Integers) -> str:
    """Format the time from the first bar's start to the last bar's end, as "09:30 to 16:00"."""
    return f"{clock_time(minutes[0])} to {clock_time(minutes[-1] + 5)}"
