"""Forecasts the next day's volatility, and the losses that follow from it.

The model is a heterogeneous autoregression (Corsi 2009) on the realized range (Martens and van Dijk
2007). Nothing is fitted per instrument, so a few weeks of bars are enough. docs/method.md says
which data the constants came from.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from detector.checks import Floats
from detector.scale import median

RiskLevel = Literal["calm", "usual", "elevated", "high"]

WINDOW_DAYS = 120
FEWEST_DAYS = 20
WEIGHTS = (0.8, 0.22, 0.05)  # of the latest, the recent and the usual variance
VAR_99, VAR_975, ES_975 = 2.9, 2.2, 3.0  # log losses, in forecast volatilities
LOSS_MULTIPLE = 2.5  # the loss limit is at most this many usual volatilities
LOSS_WITHOUT_FORECAST = 0.1  # the loss limit of a fund that has no forecast yet
LONG_ABSENCE = 10  # trading days without bars, after which the last forecast expires
GAP_CAP = 3  # an overnight gap counts as at most this many typical daily moves (`yardsticks`)
_HOLIDAY_VARIANCE = 1.5  # multiplies the forecast variance over a holiday of any length
_GAP_HALF_LIFE, _RECENT_HALF_LIFE = 2, 15
_STILL_SESSION = 0.1  # of the window's median session variance
LEAST_VOLATILITY = 0.0005  # without this floor, one tick of a cash-like fund would raise an alert
_LEVELS: dict[RiskLevel, float] = {"high": 1.75, "elevated": 1.25, "usual": 0.8, "calm": 0}


class Variances(NamedTuple):
    """The three estimates of daily variance that a forecast blends: latest, recent and usual.

    `latest` is mostly the last day's, `recent` is a mean whose weights halve every 15 days back,
    and `usual` is the plain mean of up to 120 days.
    """

    latest: float
    recent: float
    usual: float


class Forecast(NamedTuple):
    """A forecast of the next day's volatility, with the fund's usual volatility for comparison."""

    volatility: float
    usual_volatility: float

    @property
    def ratio(self) -> float:
        """Return the forecast volatility as a multiple of the usual volatility."""
        return self.volatility / self.usual_volatility

    @property
    def level(self) -> RiskLevel:
        """Return the risk level, from the ratio of the forecast to the usual volatility.

        It is "calm" below 0.8, "usual" from there, "elevated" from 1.25 and "high" from 1.75.
        """
        return next(level for level, least in _LEVELS.items() if self.ratio >= least)

    def over_a_holiday(self) -> "Forecast":
        """Return the forecast with 1.5 times the variance, for a return that spans a holiday."""
        return self._replace(volatility=self.volatility * math.sqrt(_HOLIDAY_VARIANCE))

    def loss(self, multiple: float) -> float:
        """Return the fraction of a position lost if the log price falls `multiple` volatilities."""
        return -math.expm1(-multiple * self.volatility)

    def exposure(self, target: float | None = None) -> float:
        """Return the share of a position to hold so that its volatility stays within `target`.

        It is `target` over the forecast volatility, and at most 1. Without a `target`, the fund's
        usual volatility is used.
        """
        return min(1.0, (target or self.usual_volatility) / self.volatility)

    def is_exceeded_by(self, log_return: float) -> bool:
        """Return whether one day's log return is a loss large enough to raise a loss alert."""
        from app.risk.losses import Exposure  # which imports this module

        return Exposure.of_one_fund(self).is_exceeded_by(-math.expm1(log_return), 1)


def variances(squared_ranges: Floats, squared_returns: Floats, gaps: Floats) -> Variances:
    """Return the last day's, the recent and the long-run daily variance of a run of days.

    The arrays have an entry for each day, oldest first. The first two are the sums of its bars'
    squared log ranges and squared log returns. `gaps` are log returns from close to open.
    """
    return window_variances(session_variances(squared_ranges, squared_returns), gaps)


def session_variances(squared_ranges: Floats, squared_returns: Floats) -> Floats:
    """Estimate each day's open-to-close variance s from the high-low ranges of its bars.

    The arguments are each day's sums of squared log bar ranges and of squared log bar returns:

    s_t = squared_ranges_t * sum(squared_returns) / sum(squared_ranges)

    The scaling removes the bias that ranges have when trades are few. A day under a tenth of the
    median s was halted or locked at the exchange's price limit, which is no sign of calm. It takes
    the previous day's s, or the median if it is the first day.
    """
    sessions: Floats = squared_ranges * (squared_returns.sum() / (squared_ranges.sum() or 1.0))
    typical = float(median(sessions))
    for still in np.flatnonzero(sessions < _STILL_SESSION * typical).tolist():
        sessions[still] = sessions[still - 1] if still else typical
    return sessions


def median_move(sessions: Floats, gaps: Floats) -> float:
    """Return the size of the median day's log move, which no single extreme day can distort.

    `sessions` are open-to-close variances, and `gaps` are overnight log returns.
    """
    return max(math.sqrt(median(sessions + gaps**2)), LEAST_VOLATILITY)


def yardsticks(sessions: Floats, gaps: Floats) -> Floats:
    """Return, for each day, the typical move that its overnight gap is compared with.

    That is the median daily move, or the day's open-to-close volatility if larger. `sessions` are
    open-to-close variances, and `gaps` are overnight log returns.
    """
    return np.maximum(np.sqrt(sessions), median_move(sessions, gaps))


def window_variances(sessions: Floats, gaps: Floats) -> Variances:
    """Return the latest, recent and usual variance from session variances and overnight gaps.

    With s_t the session variance, g_t the gap capped at 3 typical daily moves (`yardsticks`), and
    x_t = s_t + g_t^2:

        latest = s_T + E_2(g^2)      recent = E_15(x)      usual = mean(x)

    E_h is the mean with weights that halve every h days back.
    """
    nights = np.minimum(np.abs(gaps), GAP_CAP * yardsticks(sessions, gaps)) ** 2
    whole_days = sessions + nights
    return Variances(
        latest=float(sessions[-1]) + _fading_mean(nights, _GAP_HALF_LIFE),
        recent=_fading_mean(whole_days, _RECENT_HALF_LIFE),
        usual=float(whole_days.mean()),
    )


def forecast(parts: Variances) -> Forecast:
    """Blend the latest, recent and usual variance into a forecast of the next day's volatility.

    volatility^2 = 0.8 latest + 0.22 recent + 0.05 usual. No volatility is under 0.05%.

    >>> steady = forecast(Variances(1e-4, 1e-4, 1e-4))
    >>> round(steady.volatility, 4), round(steady.loss(VAR_99), 4), steady.level
    (0.0103, 0.0296, 'usual')
    """
    variance = sum(weight * part for weight, part in zip(WEIGHTS, parts, strict=True))
    return Forecast(
        *(max(math.sqrt(square), LEAST_VOLATILITY) for square in (variance, parts.usual))
    )


def _fading_mean(values: Floats, half_life: float) -> float:
    """Return a weighted mean of daily `values`, whose weights halve every `half_life` days back."""
    weights = np.exp2(np.arange(1 - len(values), 1) / half_life)
    return float((weights * values).sum() / weights.sum())
