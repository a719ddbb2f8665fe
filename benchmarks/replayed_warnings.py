"""Measures the warnings during trading on six real series.

The figures are worked out from the CSV of `rangewatch replay` and the stored signals.
"""

import io
from collections import Counter

import pandas as pd

from benchmarks.risk import SERIES
from benchmarks.support import fresh_world, in_parallel, print_table, real_file
from tests.support.market import calendar

_COLUMNS = {
    "Days warned": ("warned", "days"),
    "Of those, ended as a loss": ("losses warned", "warned"),
    "Losses warned of": ("losses warned", "losses"),
    "Before the last bar": ("before the last bar", "losses"),
    "An hour or more early": ("early", "losses"),
    "Breaches at any time": ("breaches", "forecasts"),
    "While past the limit": ("breaches past", "forecasts past"),
}


def main() -> None:
    counts = dict(zip(SERIES, in_parallel(_count, [(name,) for name in SERIES]), strict=True))
    counts["All"] = sum(counts.values(), Counter())
    rows = [
        [name, f"{tally['days']:,}", tally["losses"]]
        + [f"{tally[part] / tally[whole]:.1%}" for part, whole in _COLUMNS.values()]
        for name, tally in counts.items()
    ]
    print_table(["Series", "Days", "Losses", *_COLUMNS], rows)


def _count(symbol: str) -> Counter[str]:
    """Replay a symbol's real bars, and count its warnings, large losses and forecast breaches."""
    with fresh_world() as world:
        world.load(real_file(symbol).read_bytes(), symbol, SERIES[symbol])
        world.run("scan")
        rows = pd.read_csv(io.StringIO(world.run("replay")), parse_dates=["timestamp"])
        losses = {day for day, row in world.signals(symbol).items() if row["loss_alert"] == "true"}
    sessions, counts = calendar(SERIES[symbol]), Counter()
    for date, day in rows.groupby(rows.timestamp.dt.tz_convert(sessions.zone).dt.date):
        starts = sessions.bar_starts(sessions.index_of(date))
        warned = day.timestamp[day.warning > 0]
        bars_left = (starts > warned.iloc[0].timestamp()).sum() if len(warned) else -1
        counts.update(days=1, warned=int(bars_left >= 0))
        if str(date) in losses:
            counts.update(losses=1, early=int(bars_left >= 12))
            counts["losses warned"] += int(bars_left >= 0)
            counts["before the last bar"] += int(bars_left >= 1)
        before = day.iloc[:-1]
        is_breach = 1 - (1 + day.change.iloc[-1]) / (1 + before.change) > before.var_99_to_close
        is_past = -before.change > before.loss_limit
        counts.update(forecasts=len(before), breaches=int(is_breach.sum()))
        counts["forecasts past"] += int(is_past.sum())
        counts["breaches past"] += int(is_breach[is_past].sum())
    return counts
