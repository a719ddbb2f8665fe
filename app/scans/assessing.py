"""Adds to a verdict the day's returns, whether its loss was beyond reason, and the forecast."""

import math

from app.markets.parameters import Parameters
from app.prices.actions import ratio_text
from app.prices.jumps import LEAST_JUMP
from app.prices.returns import Prices
from app.risk.forecast import ES_975, VAR_99, VAR_975, Forecast, forecast
from app.scans.verdict import Move, Verdict

_LOSS_WITHOUT_FORECAST = 0.1
_NEARLY_ALL = 0.8


def add_forecast(verdict: Verdict, prices: Prices, position: int, parameters: Parameters) -> None:
    if ahead := _forecast_at(prices, position):
        verdict.volatility = ahead.volatility
        verdict.var_99, verdict.var_975, verdict.es_975 = map(ahead.loss, (VAR_99, VAR_975, ES_975))
        verdict.risk_ratio, verdict.risk_level = ahead.ratio, ahead.level
        verdict.exposure = ahead.exposure(parameters.target_volatility)
        if (source := prices.days[position].date) != verdict.date:
            verdict.notes = [*verdict.notes, f"The forecast is the one made on {source}."]


def add_returns(verdict: Verdict, prices: Prices, position: int, traded_until: str | None) -> None:
    growth = float(prices.sessions.closes[position] / prices.sessions.opens[position])
    verdict.day_return = growth - 1
    if not prices.has_last_close(position):
        return
    day, split = prices.days[position], prices.outlook(position).assumed_split
    gap = float(prices.gaps[position]) + math.log(split)
    change = gap + math.log(growth)
    # Rounded, so that an unchanged price is no fall.
    verdict.overnight_gap, verdict.close_return = (round(math.expm1(x), 12) for x in (gap, change))
    verdict.suspected_split = split != 1
    expected = _forecast_at(prices, position - 1)
    if expected is None:
        verdict.loss_alert = -verdict.close_return > _LOSS_WITHOUT_FORECAST
    else:
        verdict.loss_alert = expected.is_exceeded_by(change)
    verdict.move = Move(
        since=prices.days[position - 1].date,
        days=day.since_last,
        expected_loss=expected and expected.loss(VAR_99),
        usual_volatility=expected and expected.usual_volatility,
        surprise=expected and change / expected.volatility,
        traded_until=traded_until,
        may_be_distribution=gap < _NEARLY_ALL * change < 0
        and all(action.kind != "distribution" for action in day.actions)
        and prices.was_quiet(position),
        assumed_split=split if split != 1 else None,
    )
    verdict.notes = [
        *prices.action_notes.get(position, []),
        *_gap_notes(verdict.move, float(prices.gaps[position])),
        *verdict.notes,
    ]


def _forecast_at(prices: Prices, position: int) -> Forecast | None:
    parts = prices.outlook(position).variances
    return parts and forecast(parts)


def _gap_notes(move: Move, gap: float) -> list[str]:
    notes, jump = [], f"the open is {math.exp(gap):.3f} times the last close"
    if move.assumed_split:
        split = ratio_text(move.assumed_split)
        notes.append(f"Suspected split: {jump}. It counts as {split} until it is confirmed.")
    elif abs(gap) >= LEAST_JUMP:
        notes.append(f"It counts as a move that {jump}. If that was a split, enter it.")
    if move.days > 1:
        notes.append(f"The overnight gap is measured from {move.since}.")
    return notes
