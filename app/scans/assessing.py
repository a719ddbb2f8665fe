"""Adds the day's returns, the loss alert and the next day's risk forecast to a verdict."""

import math

from app.markets.parameters import Parameters
from app.prices.actions import RESCALING
from app.prices.adjusting import describe_ruling, source_of
from app.prices.days import Day
from app.prices.returns import DayReturn, Prices
from app.risk.forecast import ES_975, VAR_99, VAR_975, Forecast, forecast
from app.risk.losses import Exposure, LossFinding, judge_loss
from app.scans import day_notes
from app.scans.verdict import Move, Verdict

NEARLY_ALL_OF_A_FALL = 0.8  # a fall happened overnight if the gap is over this share of it


def add_forecast(
    verdict: Verdict,
    prices: Prices,
    position: int,
    parameters: Parameters,
    precedes_holiday: bool = False,
) -> None:
    """Set the verdict's risk forecast from the days up to `prices.days[position]`.

    Nothing is set with fewer than 20 days. If the verdict's date has no bars, `position` is the
    last day that has some, and a note says so. With `precedes_holiday`, the forecast is widened for
    an exchange holiday before the next trading day.
    """
    if next_day := _forecast_at(prices, position, precedes_holiday):
        verdict.volatility = next_day.volatility
        verdict.var_99, verdict.var_975, verdict.es_975 = map(
            next_day.loss, (VAR_99, VAR_975, ES_975)
        )
        verdict.risk_ratio, verdict.risk_level = next_day.ratio, next_day.level
        verdict.exposure = next_day.exposure(parameters.target_volatility)
        if (made_on := prices.days[position].date) != verdict.date:
            verdict.notes = [*verdict.notes, f"The forecast is the one made on {made_on}."]
        if precedes_holiday:
            verdict.notes = [*verdict.notes, "The forecast is widened, as a holiday comes first."]


def add_returns_and_loss_alert(
    verdict: Verdict, prices: Prices, position: int, traded_until: str | None
) -> None:
    """Set the verdict's returns, its `loss_alert`, and the notes that explain them.

    It also sets `move`, which compares the return with its forecast. `position` is the day's index
    in `prices.days`. `traded_until` is the clock time at which the day's trading ended, if that was
    early. A day with no previous close gets only the open-to-close `day_return`.
    """
    growth = float(prices.sessions.closes[position] / prices.sessions.opens[position])
    verdict.day_return = growth - 1
    reading = prices.day_return(position)
    if reading is None:
        return
    previous_day, day = prices.days[position - 1], prices.days[position]
    expected = _forecast_at(prices, position - 1, previous_day.precedes_holiday)
    finding = _judge_loss(reading, expected)

    verdict.loss_alert = finding.is_large
    verdict.suspected_split = reading.jump is not None
    verdict.doubt = reading.doubt
    _add_returns_from_previous_close(verdict, reading, is_large_loss=finding.is_large)
    verdict.move = _describe_move(
        reading, expected, previous_day, day, traded_until, from_open=finding.is_from_open
    )
    verdict.unapplied_actions = _describe_unapplied_actions(reading)
    verdict.notes = [*day_notes.on_the_return(verdict.move, reading), *verdict.notes]


def _judge_loss(reading: DayReturn, expected: Forecast | None) -> LossFinding:
    """Decide whether the day's return is a large loss, by the rule that portfolios use too.

    `expected` is the forecast made at the previous close. If the overnight gap is unknown, only
    the return from the open is tested. If the gap spans more than one night or may be a split,
    the return from the open is tested as well as the whole return.
    """
    exposure, profit_from_open = Exposure.of_one_fund(expected), math.expm1(reading.session)
    if reading.gap is None:
        return judge_loss(exposure, profit_from_open, 1, None)._replace(is_from_open=True)
    profit = math.expm1(reading.gap + reading.session)
    may_be_split = reading.jump is not None and reading.jump.may_well_be_a_split
    if reading.length > 1 or may_be_split:
        return judge_loss(exposure, profit, reading.length, profit_from_open)
    return judge_loss(exposure, profit, reading.length, None)


def _add_returns_from_previous_close(
    verdict: Verdict, reading: DayReturn, *, is_large_loss: bool
) -> None:
    """Set the verdict's `overnight_gap` and `close_return`, each only if it is known.

    A day whose bars stop early has no known close. Its return up to the last bar is used as
    `close_return` only if that is already a large loss (`is_large_loss`).
    """
    if reading.gap is None:
        return
    verdict.overnight_gap = _simple_return(reading.gap)
    if is_large_loss or not reading.stopped_at:
        verdict.close_return = _simple_return(reading.gap + reading.session)


def _describe_move(
    reading: DayReturn,
    expected: Forecast | None,
    previous_day: Day,
    day: Day,
    traded_until: str | None,
    *,
    from_open: bool,
) -> Move:
    """Return the `Move` that compares the day's return with the forecast `expected`.

    With `from_open`, the return leaves out the overnight gap and counts as one day's.
    `traded_until` is the clock time at which the day's trading ended, if that was early.
    """
    if from_open:
        gap, length = 0.0, 1.0
    else:
        gap, length = reading.gap or 0.0, reading.length
    change = gap + reading.session
    fell_overnight = change < 0 and gap < NEARLY_ALL_OF_A_FALL * change

    expected_loss = usual_volatility = surprise = None
    if expected is not None:
        expected_loss = expected.loss(VAR_99 * math.sqrt(length))
        usual_volatility = expected.usual_volatility * math.sqrt(length)
        surprise = change / expected.volatility / math.sqrt(length)

    jump_factor = assumed_split = offered_split = None
    is_rescaled = False
    if reading.jump is not None:
        jump_factor, is_rescaled = math.exp(reading.jump.size), reading.jump.is_rescaling
        assumed_split, offered_split = reading.jump.assumed_ratio, reading.jump.offered_ratio

    odd_last_price = None
    if reading.odd_print and not day.misprint:  # a proven misprint is already left out
        odd_last_price = reading.odd_print.price

    return Move(
        since=previous_day.date,
        days=day.since_last,
        expected_loss=expected_loss,
        usual_volatility=usual_volatility,
        surprise=surprise,
        traded_until=reading.stopped_at or traded_until,
        may_be_distribution=fell_overnight and _may_hide_a_distribution(reading),
        assumed_split=assumed_split,
        change=_simple_return(change),
        length=length,
        from_open=from_open,
        since_time=reading.eve_stopped_at,
        jump=jump_factor,
        offered_split=offered_split,
        rescaled=is_rescaled,
        locked=reading.is_locked,
        actions_awaited=fell_overnight and day.actions_awaited,
        odd_last_price=odd_last_price,
    )


def _may_hide_a_distribution(reading: DayReturn) -> bool:
    """Return whether an unreported distribution could explain an overnight fall into this day.

    It could if trading after the open was quiet, the return is not marked as spanning missing
    prices, and no distribution has been taken out of the gap already.
    """
    if not reading.was_quiet or reading.doubt == "hole":
        return False
    return not any(action.kind == "distribution" for action in reading.adjustment.ruled("applied"))


def _describe_unapplied_actions(reading: DayReturn) -> str | None:
    """Describe the day's reported splits and distributions that the prices do not show.

    Return None if there are none.
    """
    sentences = [
        describe_ruling(action, "unseen")
        for action in reading.adjustment.ruled("unseen")
        if source_of(action) != RESCALING
    ]
    return " ".join(sentences) or None


def _simple_return(log_return: float) -> float:
    """Convert a log return to a simple return, rounded to 12 decimals.

    The rounding keeps floating-point error from making an unchanged price look like a fall.
    """
    return round(math.expm1(log_return), 12)


def _forecast_at(prices: Prices, position: int, precedes_holiday: bool) -> Forecast | None:
    """Return the volatility forecast made at the close of the day at index `position`.

    It is widened if a holiday follows that day. Return None with fewer than 20 days up to it.
    """
    if (parts := prices.variances(position)) is None:
        return None
    return forecast(parts).over_a_holiday() if precedes_holiday else forecast(parts)
