"""Adds to a verdict the day's returns, whether its loss was beyond reason, and the forecast."""

import math

from app.markets.parameters import Parameters
from app.prices.actions import RESCALING
from app.prices.adjusting import describe_ruling, source_of
from app.prices.returns import DayReturn, Prices
from app.risk.forecast import ES_975, VAR_99, VAR_975, Forecast, forecast
from app.risk.losses import Exposure, LossFinding, judge_loss
from app.scans import day_notes
from app.scans.verdict import Move, Verdict

NEARLY_ALL_OF_A_FALL = 0.8


def add_forecast(
    verdict: Verdict,
    prices: Prices,
    position: int,
    parameters: Parameters,
    precedes_holiday: bool = False,
) -> None:
    if ahead := _forecast_at(prices, position, precedes_holiday):
        verdict.volatility = ahead.volatility
        verdict.var_99, verdict.var_975, verdict.es_975 = map(ahead.loss, (VAR_99, VAR_975, ES_975))
        verdict.risk_ratio, verdict.risk_level = ahead.ratio, ahead.level
        verdict.exposure = ahead.exposure(parameters.target_volatility)
        if (source := prices.days[position].date) != verdict.date:
            verdict.notes = [*verdict.notes, f"The forecast is the one made on {source}."]
        if precedes_holiday:
            verdict.notes = [*verdict.notes, "The forecast is widened, as a holiday comes first."]


def add_returns_and_loss_alert(
    verdict: Verdict, prices: Prices, position: int, traded_until: str | None
) -> None:
    growth = float(prices.sessions.closes[position] / prices.sessions.opens[position])
    verdict.day_return = growth - 1
    reading = prices.day_return(position)
    if reading is None:
        return
    day, jump = prices.days[position], reading.jump
    expected = _forecast_at(prices, position - 1, prices.days[position - 1].precedes_holiday)
    verdict.loss_alert, from_open = _judge_loss(reading, expected)
    change = reading.session + (0 if from_open else reading.gap or 0)
    length = 1 if from_open else reading.length
    verdict.suspected_split, verdict.doubt = jump is not None, reading.doubt
    if reading.gap is not None:
        verdict.overnight_gap = _simple(reading.gap)
        if verdict.loss_alert or not reading.stopped_at:  # a loss that was seen is known
            verdict.close_return = _simple(reading.gap + reading.session)
    paid = any(action.kind == "distribution" for action in reading.adjustment.ruled("applied"))
    is_all_gap = not from_open and (reading.gap or 0) < NEARLY_ALL_OF_A_FALL * change < 0
    verdict.move = Move(
        since=prices.days[position - 1].date,
        days=day.since_last,
        expected_loss=expected and expected.loss(VAR_99 * math.sqrt(length)),
        usual_volatility=expected and expected.usual_volatility * math.sqrt(length),
        surprise=expected and change / expected.volatility / math.sqrt(length),
        traded_until=reading.stopped_at or traded_until,
        may_be_distribution=is_all_gap
        and reading.was_quiet
        and not paid
        and reading.doubt != "hole",
        assumed_split=jump and jump.assumed_ratio,
        change=_simple(change),
        length=length,
        from_open=from_open,
        since_time=reading.eve_stopped_at,
        jump=jump and math.exp(jump.size),
        offered_split=jump and jump.offered_ratio,
        rescaled=bool(jump and jump.is_rescaling),
        locked=reading.is_locked,
        actions_awaited=is_all_gap and day.actions_awaited,
        odd_last_price=reading.odd_print.price if reading.odd_print and not day.misprint else None,
    )
    unapplied = [
        describe_ruling(action, "unseen")
        for action in reading.adjustment.ruled("unseen")
        if source_of(action) != RESCALING
    ]
    verdict.unapplied_actions = " ".join(unapplied) or None
    verdict.notes = [*day_notes.on_the_return(verdict.move, reading), *verdict.notes]


def _judge_loss(reading: DayReturn, expected: Forecast | None) -> LossFinding:
    """Put the day's return to the test that a portfolio of this fund alone gets."""
    exposure, from_open = Exposure.of_one_fund(expected), math.expm1(reading.session)
    if reading.gap is None:
        return judge_loss(exposure, from_open, 1, None)._replace(is_from_open=True)
    is_night_in_doubt = reading.length > 1 or bool(
        reading.jump and reading.jump.may_well_be_a_split
    )
    profit = math.expm1(reading.gap + reading.session)
    return judge_loss(exposure, profit, reading.length, from_open if is_night_in_doubt else None)


def _simple(log_return: float) -> float:
    """Rounded, so that an unchanged price is no fall."""
    return round(math.expm1(log_return), 12)


def _forecast_at(prices: Prices, position: int, precedes_holiday: bool) -> Forecast | None:
    if (parts := prices.variances(position)) is None:
        return None
    return forecast(parts).over_a_holiday() if precedes_holiday else forecast(parts)
