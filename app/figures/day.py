"""Charts one trading day's bars against a shaded band that shows how normal days move.

The x axis counts bars and not clock time, so a lunch break leaves no hole.
"""

from collections.abc import Sequence
from typing import Any

from app.figures.style import Figure, Trace, Values, bars, colour, figure, line
from app.scans.detail import DayDetail, Quantiles
from app.scans.verdict import Stretch

_BARS_BETWEEN_TICKS = 12


def day_figures(detail: DayDetail) -> dict[str, Figure]:
    """Return a day's two charts: its price "path" from the open, and its high-low "ranges".

    The result is empty if the day has no bars.
    """
    if (curve := detail.curve) is None:
        return {}
    times, band, low, high = (
        curve.times,
        detail.normal_band,
        _minus(curve.low, 1),
        _minus(curve.high, 1),
    )
    ranges = [None if a is None or b is None else b - a for a, b in zip(low, high, strict=True)]
    path = bars(
        "Low to high",
        times,
        ranges,
        base=low,
        customdata=list(zip(low, high, strict=True)),
        hovertemplate="%{customdata[0]:.2%} to %{customdata[1]:.2%}",
        zorder=1,
    )
    swings = bars("High minus low", times, ranges, hovertemplate="%{y:.2%}", zorder=1)
    x_axis = {
        "type": "category",
        "categoryarray": times,
        "tickvals": times[::_BARS_BETWEEN_TICKS],
        "tickangle": 0,
        "range": [-1, len(times)],
    }
    y_axis = {"tickformat": ".2~%", "hoverformat": ".2%"}
    shapes = [_stretch_rectangle(times, detail.explanation.stretch)] if detail.explanation else []
    return {
        "path": figure(
            [*(_band(band.times, band.center, 1) if band else ()), path],
            x_axis,
            y_axis,
            bargap=0.08,
            shapes=[shape | {"showlegend": True} for shape in shapes],
        ),
        "ranges": figure(
            [*(_band(band.times, band.range, 0) if band else ()), swings],
            x_axis,
            y_axis,
            bargap=0.55,
            shapes=shapes,
        ),
    }


def _minus(values: Values, origin: float) -> list[float | None]:
    """Subtract `origin` from each value, and keep None as None."""
    return [None if value is None else value - origin for value in values]


def _band(times: Sequence[str], quantiles: Quantiles, origin: float) -> list[Trace]:
    """Return the traces that draw the shaded band of normal days and its dotted median.

    `origin` is subtracted from every value.
    """
    edge = {
        "type": "scatter",
        "x": times,
        "mode": "lines",
        "line": {"width": 0},
        "hoverinfo": "skip",
    }
    filled = {"name": "Normal band", "fill": "tonexty", "fillcolor": colour("band")}
    return [
        edge | {"y": _minus(quantiles.lower, origin), "showlegend": False},
        edge | {"y": _minus(quantiles.upper, origin)} | filled,
        line("Usual", times, _minus(quantiles.median, origin), "muted", dash="dot", width=1),
    ]


def _stretch_rectangle(times: list[str], stretch: Stretch) -> dict[str, Any]:
    """Return a Plotly rectangle that shades the time span in which the day was most unusual."""
    first = times.index(stretch.start) if stretch.start in times else 0
    later = (bar for bar in range(first + 1, len(times)) if times[bar] >= stretch.end)
    edges = {"x0": first - 0.5, "x1": next(later, len(times)) - 0.5, "y0": 0, "y1": 1}
    look = {"fillcolor": colour("stretch"), "line": {"width": 0}, "layer": "below"}
    return {"type": "rect", "name": "Departs most", "yref": "y domain", **edges, **look}
