"""The forecast and the loss threshold on true, whole bars, written from docs/method.md.

It imports nothing from `app`.
"""

from functools import cache

import numpy as np


class PlainRisk:
    def __init__(self, bars, actions):
        """`bars[symbol][day]` has rows of start, open, high, low, close and volume."""
        self.days = sorted(next(iter(bars.values())))
        self._history = {symbol: _daily(bars[symbol], actions[symbol]) for symbol in bars}
        self.forecast = cache(self._forecast)

    def day_return(self, symbol, day):
        """From the last close, net of splits and payouts."""
        _, _, gaps, half_hours = self._history[symbol]
        position = self.days.index(day)
        return np.expm1(gaps[position] + half_hours[position].sum())

    def value_at_risk(self, values, day):
        """The loss that these values, held at that close, exceed on 1 next day in 100."""
        return self._joined(values, day, lambda volatility, _usual: 2.9 * volatility)

    def loss_threshold(self, values, day):
        """A loss of these values on the next day is a large one if it is beyond this."""
        far_past_usual = self._joined(values, day, lambda _volatility, usual: 2.5 * usual)
        least = 0.00125 * sum(map(abs, values.values()))
        return max(min(self.value_at_risk(values, day), far_past_usual), least)

    def _joined(self, values, day, log_loss):
        losses, vectors = [], []
        for symbol, value in values.items():
            volatility, usual, _ = self.forecast(symbol, day)
            losses.append(value * (1 - np.exp(-log_loss(volatility, usual))))
            position = self.days.index(day)
            weighted = [
                0.5 ** (age / 20)
                * np.append(
                    self.forecast(symbol, self.days[position - age])[2],
                    self._history[symbol][3][position - age],
                )
                for age in range(min(60, position + 1))
            ]
            vector = np.concatenate(weighted)
            vectors.append(vector / np.linalg.norm(vector))
        return float(np.linalg.norm(np.array(losses) @ np.array(vectors))) if values else 0.0

    def _forecast(self, symbol, day):
        """The next day's volatility, the usual volatility, and this day's capped gap."""
        stop = self.days.index(day) + 1
        ranges, squares, gaps = (column[:stop][-120:] for column in self._history[symbol][:3])
        sessions = ranges * squares.sum() / ranges.sum()
        median_move = np.sqrt(np.median(sessions + gaps**2))
        yardsticks = np.maximum(median_move, np.sqrt(sessions))
        capped = np.clip(gaps, -3 * yardsticks, 3 * yardsticks)
        is_jump = (abs(np.expm1(gaps)) >= 0.1) & (abs(gaps) >= 10 * yardsticks)
        nights = np.where(is_jump, 3 * median_move, capped) ** 2
        latest, whole = sessions[-1] + _fading(nights, 2), sessions + nights
        variance = 0.8 * latest + 0.22 * _fading(whole, 15) + 0.05 * whole.mean()
        precedes_holiday = np.busday_count(day, self.days[stop]) > 1
        variance *= 1.5 if precedes_holiday else 1
        return np.sqrt(variance), np.sqrt(whole.mean()), capped[-1]


def _fading(values, half_life):
    return np.average(values, weights=0.5 ** (np.arange(len(values))[::-1] / half_life))


def _daily(bars, actions):
    """Each day's squared ranges, squared returns, net gap and half-hour returns."""
    ranges, squares, gaps, half_hours, last_close = [], [], [], [], None
    for day, rows in sorted(bars.items()):
        _, opens, highs, lows, closes, _ = rows.T
        for kind, value in [(kind, value) for on, kind, value in actions if on == day]:
            last_close = last_close / value if kind == "split" else last_close - value
        path = np.append(opens[0], closes)
        widened = np.maximum(highs, path[:-1]) / np.minimum(lows, path[:-1])
        ranges.append((np.log(widened) ** 2).sum())
        squares.append((np.diff(np.log(path)) ** 2).sum())
        gaps.append(np.log(opens[0] / (last_close or opens[0])))
        returns = np.diff(np.log(np.append(path[:-1:6], path[-1])))
        half_hours.append(np.pad(returns, (0, 13 - len(returns))))
        last_close = closes[-1]
    return tuple(map(np.array, (ranges, squares, gaps, half_hours)))
