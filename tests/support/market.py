"""Bars for tests, from the simulator."""

import datetime as dt

import numpy as np
import pandas as pd

from app.bars.rows import FIELDS
from app.core.clock import system_clock
from app.fetching.providers.simulated import simulated_bars
from app.markets.schedules import build_calendar

PRICES = list(FIELDS[:4])
QUICK = {"window": 20, "min_window": 10, "n_starts": 20, "short_event_rate": 0}


def calendar(name="XNYS"):
    return build_calendar(name, dt.date(max(2028, system_clock().year + 1), 12, 31), (), (), ())


def bars(first, last=None, name="XNYS", symbol="AAA"):
    """A frame with a `timestamp` column on the exchange's clock."""
    sessions = calendar(name)
    span = range(
        sessions.index_from(dt.date.fromisoformat(first)),
        sessions.index_through(dt.date.fromisoformat(last or first)) + 1,
    )
    rows = simulated_bars(symbol, sessions, span)
    frame = pd.DataFrame(rows.values, columns=FIELDS)
    times = pd.to_datetime(rows.times, unit="s", utc=True).tz_convert(sessions.zone)
    frame.insert(0, "timestamp", times)
    return frame


def on(frame, day):
    return frame.timestamp.dt.date == dt.date.fromisoformat(day)


def with_slide(frame, day, size=-0.12):
    """The day slides by `size` on wide bars, which any window finds abnormal."""
    frame, rows = frame.copy(), on(frame, day)
    factor = 1 + np.linspace(0, size, rows.sum())[:, None]
    frame.loc[rows, PRICES] = (frame.loc[rows, PRICES] * factor * [1, 1.004, 0.996, 1]).round(2)
    return frame


def rescaled(frame, since, factor):
    """Every price from that day on is multiplied, as by a split or an overnight fall."""
    frame = frame.copy()
    frame.loc[frame.timestamp >= since, PRICES] *= factor
    return frame


def as_csv(frame, **options):
    times = frame.get("timestamp")
    if not options and isinstance(getattr(times, "dtype", None), pd.DatetimeTZDtype):
        frame = frame.assign(timestamp=_with_offsets(times))
    return frame.to_csv(index=False, **options).encode()


def _with_offsets(times):
    """As pandas writes them, in a tenth of its time."""
    local = times.dt.tz_localize(None)
    minutes = (local - times.dt.tz_convert(None)) // pd.Timedelta(minutes=1)
    offsets = {
        m: f"{'-' if m < 0 else '+'}{abs(m) // 60:02}:{abs(m) % 60:02}" for m in set(minutes)
    }
    return local.astype(str) + minutes.map(offsets).astype(str)


def assert_stored(world, frame, symbol="AAA", columns=PRICES, within=0):
    stored = pd.DataFrame(world.export("bars", "--symbol", symbol))
    assert list(pd.to_datetime(stored.timestamp)) == list(pd.to_datetime(frame.timestamp, utc=True))
    np.testing.assert_allclose(stored[columns].astype(float), frame[columns], rtol=0, atol=within)
