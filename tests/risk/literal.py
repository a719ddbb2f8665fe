"""The forecast, written out one number at a time from docs/method.md."""

from math import exp, log, sqrt
from statistics import mean, median

import numpy as np


def fading_mean(values, half_life):
    weights = [0.5 ** (age / half_life) for age in reversed(range(len(values)))]
    return sum(w * value for w, value in zip(weights, values, strict=True)) / sum(weights)


def forecast(days):
    """`days` are lists of (open, high, low, close), oldest first. Returns the signal's fields."""
    ranges, returns, gaps, last_close = [], [], [], None
    for day in days:
        before, day_ranges, day_returns = day[0][0], 0, 0
        gaps.append(log(before / last_close) if last_close else 0)
        for _, high, low, close in day:
            day_ranges += log(max(high, before) / min(low, before)) ** 2
            day_returns += log(close / before) ** 2
            before = close
        ranges.append(day_ranges)
        returns.append(day_returns)
        last_close = before
    ranges, returns, gaps = ranges[-120:], returns[-120:], gaps[-120:]
    measured = [squared_range * sum(returns) / sum(ranges) for squared_range in ranges]
    sessions = []
    for measurement in measured:
        stand_in = sessions[-1] if sessions else median(measured)
        sessions.append(stand_in if measurement < median(measured) / 10 else measurement)
    usual = median(session + gap**2 for session, gap in zip(sessions, gaps, strict=True))
    gaps = [min(abs(gap), 3 * sqrt(max(usual, s))) for s, gap in zip(sessions, gaps, strict=True)]
    whole = [session + gap**2 for session, gap in zip(sessions, gaps, strict=True)]
    latest = sessions[-1] + fading_mean([gap**2 for gap in gaps], 2)
    volatility = sqrt(0.8 * latest + 0.22 * fading_mean(whole, 15) + 0.05 * mean(whole))
    ratio = volatility / sqrt(mean(whole))
    return {
        "volatility": volatility,
        "var_99": 1 - exp(-2.9 * volatility),
        "var_975": 1 - exp(-2.2 * volatility),
        "es_975": 1 - exp(-3.0 * volatility),
        "risk_ratio": ratio,
        "exposure": min(1, 1 / ratio),
    }


def correlation_matrix(returns):
    """From (holdings, days, parts)."""
    holdings, days, parts = returns.shape
    sums = np.zeros((holdings, holdings))
    for day in range(days):
        for part in range(parts):
            vector = returns[:, day, part]
            sums += 0.5 ** ((days - 1 - day) / 10) * np.outer(vector, vector)
    scales = np.sqrt(np.diag(sums))
    return sums / np.outer(scales, scales)
