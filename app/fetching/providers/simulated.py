"""A provider that makes up bars, which depend only on the seed, the symbol and the date."""

import datetime as dt
import zlib

import numpy as np
from numpy.typing import NDArray

from app.bars.rows import Rows, join_rows
from app.fetching.providers import scene
from app.fetching.providers.base import ProviderReply, Request
from app.markets.calendar import Calendar
from detector.checks import Floats

_HISTORY_DAYS = 300
_STEPS_PER_BAR = 10
_EVENT_SHARE = 0.03
_MARKET_EVENT_SHARE = 0.008
_SESSION_MOVE = 0.89  # the standard deviation that `_steps` adds up to, in the day's volatilities
_OVERNIGHT_MOVE = 0.45  # in the same unit, so that a whole day's move is one volatility


class Simulated:
    """The provider that makes up bars, the same ones for the same seed, symbol and date.

    With `scene_at`, the demo's funds get scripted events, such as a sell-off on the last day that
    closed before that moment.
    """

    source = "simulated"

    def __init__(self, seed: int, scene_at: dt.datetime | None = None) -> None:
        self._seed, self._scene_at = seed, scene_at

    def earliest(self, calendar: Calendar, now: dt.datetime) -> int:
        days = scene.HISTORY_DAYS if self._scene_at else _HISTORY_DAYS
        return max(0, calendar.last_closed(now) - days + 1)

    def fetch(self, request: Request) -> ProviderReply:
        calendar, days = request.calendar, range(request.first, request.last + 1)
        if not self._scene_at or not (role := scene.CAST.get(request.symbol)):
            return ProviderReply([simulated_bars(request.symbol, calendar, days, self._seed)])
        fund_walk = _random_walk(request.symbol, calendar, days, self._seed)
        market_walk = _random_walk(calendar.name, calendar, days, self._seed)
        rows = scene.blended(fund_walk, market_walk, role)
        if role.part == "is_falling":
            return ProviderReply([scene.falling(rows, role, calendar, self._scene_at)])
        return ProviderReply(
            [scene.staged(rows, role, calendar, calendar.last_closed(self._scene_at))]
        )


def simulated_bars(
    symbol: str, calendar: Calendar, days: range, seed: int = 0, *, events: bool = True
) -> Rows:
    """Make up a symbol's bars for the given trading days.

    Prices are livelier at the open and the close, and have calm and rough spells. With `events`,
    a few days have a slide, a rally or a flash crash.
    """
    name = _number(symbol)
    generator, level, usual = _traits(symbol, seed)
    ordinals = _days_since_1990(calendar, days)
    shocks = generator.normal(size=(int(ordinals[-1]) + 1, 2))
    spells = _spells(shocks[:, 0])[ordinals]
    anchors = level * np.exp(usual * _wandering(shocks[:, 1])[ordinals])
    parts = []
    for index in days:
        ordinal, starts = int(ordinals[index]), calendar.bar_starts(index)
        rng = np.random.default_rng([seed, name, ordinal])
        sell_off = np.random.default_rng([seed, ordinal]).random() < _MARKET_EVENT_SHARE
        volatility = usual * np.exp(spells[index] + 0.12 * rng.normal())
        steps = _steps(rng, len(starts), volatility, sell_off if events else None)
        # The day sets out from yesterday's anchor and, events aside, ends near its own.
        drift = np.log(anchors[index] / anchors[index - 1]) / len(steps) if index else 0.0
        path = anchors[max(index - 1, 0)] * np.exp(np.cumsum(np.append(0, steps + drift)))
        parts.append(Rows(starts, _bars(path.round(2), steps, rng), np.arange(len(starts))))
    return join_rows(parts)


def _random_walk(symbol: str, calendar: Calendar, days: range, seed: int) -> Rows:
    """Make up eventless bars for the demo, as log prices in units of a usual day's move.

    Each day's move is drawn with the same volatility as its bars, as in a real market. In
    `simulated_bars` the two are unrelated, so a risk forecast from those bars fails its backtest.
    """
    name, ordinals = _number(symbol), _days_since_1990(calendar, days)
    shocks = np.random.default_rng([seed, name]).normal(size=(int(ordinals[-1]) + 1, 3))
    volatilities = np.exp(_spells(shocks[:, 0])[ordinals])
    gaps = _OVERNIGHT_MOVE * volatilities * shocks[ordinals, 1]
    sessions = _SESSION_MOVE * volatilities * shocks[ordinals, 2]
    closes = _wandering(gaps + sessions)
    parts = []
    for index in days:
        starts = calendar.bar_starts(index)
        rng = np.random.default_rng([seed, name, int(ordinals[index])])
        steps = _steps(rng, len(starts), volatilities[index], None)
        steps += sessions[index] / len(steps) - steps.mean()
        path = closes[index] - sessions[index] + np.cumsum(np.append(0, steps))
        # Volumes follow the size of the steps, as fractions of the price.
        parts.append(Rows(starts, _bars(path, steps / 100, rng), np.arange(len(starts))))
    return join_rows(parts)


def _days_since_1990(calendar: Calendar, days: range) -> NDArray[np.int_]:
    """Return each trading day's date as a count of days since 1990-01-01, up to the end of `days`.

    The counts index random draws, so a date gets the same draw whichever days are requested.
    """
    return (calendar.days[: days.stop] - np.datetime64("1990-01-01")).astype(int)


def _spells(shocks: Floats) -> Floats:
    """Turn daily random draws into the log of a factor on each day's simulated volatility.

    The draws are smoothed, so that calm and rough spells last for weeks.
    """
    return np.convolve(shocks, 0.95 ** np.arange(80)) * 0.06


def _wandering(moves: Floats) -> Floats:
    """Add up daily moves into a log price. Old moves fade, so that the price stays in range."""
    return np.convolve(moves, 0.995 ** np.arange(900))


def _number(symbol: str) -> int:
    return zlib.crc32(symbol.encode())


def _traits(symbol: str, seed: int) -> tuple[np.random.Generator, float, float]:
    """Return a simulated symbol's random generator, its price level and its daily volatility."""
    generator = np.random.default_rng([seed, _number(symbol)])
    return generator, generator.uniform(40, 400), generator.uniform(0.005, 0.012)


def _steps(rng: np.random.Generator, bars: int, volatility: float, sell_off: bool | None) -> Floats:
    """Draw a simulated day's small steps in the log price, ten for each bar.

    If `sell_off` is True, the day has a market-wide fall. If False, it has a 3% chance of a fall, a
    rally or a flash crash of its own. If None, it has no such event.
    """
    count = bars * _STEPS_PER_BAR
    time = np.linspace(0, 1, count)
    size = (
        volatility
        / np.sqrt(count)
        * (0.7 + 1.1 * np.exp(-9 * time) + 0.5 * np.exp(14 * (time - 1)))
    )
    steps: Floats = size * rng.standard_t(8, count) * 0.87
    steps -= 0.8 * steps.mean()
    if sell_off is not None and (sell_off or rng.random() < _EVENT_SHARE):
        kind = "slide" if sell_off else rng.choice(["slide", "rally", "flash"])
        start = int(rng.uniform(0.15, 0.75) * count)
        if kind == "flash":
            shape = np.repeat([-1.0, 1.0], _STEPS_PER_BAR)[: count - start]
            steps[start : start + len(shape)] += shape * 2 * volatility / _STEPS_PER_BAR
        else:
            move = rng.uniform(3, 5) * volatility * (1 if kind == "rally" else -1)
            steps[start:] = 3 * steps[start:] + move / (count - start)
    return steps


def _bars(path: Floats, steps: Floats, rng: np.random.Generator) -> Floats:
    """Cut a day's simulated price `path` into bars, as rows of open, high, low, close and volume.

    `steps` are the moves of the log price, ten for each bar. Larger moves give more volume.
    """
    inside = path[1:].reshape(-1, _STEPS_PER_BAR)
    opens = path[:-1:_STEPS_PER_BAR]
    busy = np.abs(steps).reshape(-1, _STEPS_PER_BAR).sum(axis=1)
    volumes = np.round(busy * 1e6 * rng.lognormal(0, 0.3, len(busy))) * 100
    highs, lows = np.maximum(inside.max(axis=1), opens), np.minimum(inside.min(axis=1), opens)
    return np.column_stack([opens, highs, lows, inside[:, -1], volumes])
