"""Provides the Plotly traces, axes and colours that all charts share.

Colours are CSS variables of the theme, which are filled in where a chart is drawn.
"""

import datetime as dt
from collections.abc import Sequence
from typing import Any

Figure = dict[str, Any]  # with `data` and `layout`
Trace = dict[str, Any]
Values = Sequence[float | None]


def colour(name: str) -> str:
    """Return the CSS variable for one of the theme's colours, such as "var(--accent)"."""
    return f"var(--{name})"


def figure(
    traces: list[Trace], x_axis: dict[str, Any], y_axis: dict[str, Any], **layout: Any
) -> Figure:
    """Return a Plotly figure of the traces, with the given axis settings over the shared style."""
    axis = {
        "gridcolor": colour("line"),
        "linecolor": colour("line"),
        "zerolinecolor": colour("muted"),
    }
    return {
        "data": traces,
        "layout": {
            "xaxis": axis | {"showgrid": False} | x_axis,
            "yaxis": axis | {"fixedrange": True} | y_axis,
            **layout,
        },
    }


def date_axis(days: Sequence[dt.date]) -> dict[str, Any]:
    """Return the settings of a date axis that runs from the first of the days to the last."""
    return {"type": "date", "range": as_text([*days[:1], *days[-1:]]), "hoverformat": "%Y-%m-%d"}


def as_text(days: Sequence[dt.date]) -> list[str]:
    """Return the dates as ISO text, such as "2025-04-08"."""
    return [day.isoformat() for day in days]


def line(name: str, x: Sequence[str], y: Values, tone: str, **style: object) -> Trace:
    """Return a line trace. `tone` names one of the theme's colours."""
    look = {"color": colour(tone), "width": 1.6, **style}
    return {"type": "scatter", "name": name, "x": x, "y": y, "mode": "lines", "line": look}


def bars(name: str, x: Sequence[str], y: Values, **more: object) -> Trace:
    """Return a bar-chart trace in the theme's accent colour."""
    marker = {"color": colour("accent"), "line": {"color": colour("accent"), "width": 0.6}}
    return {"type": "bar", "name": name, "x": x, "y": y, "marker": marker, **more}


def marks(name: str, points: Sequence[tuple[str, float | None]], tone: str, symbol: str) -> Trace:
    """Return a trace that marks (x, y) points with the shape `symbol`, in theme colour `tone`."""
    outline = {"width": 1.6 if symbol.endswith("open") else 0}
    return {
        "type": "scatter",
        "name": name,
        "x": [x for x, _ in points],
        "y": [y for _, y in points],
        "mode": "markers",
        "marker": {"symbol": symbol, "size": 10, "color": colour(tone), "line": outline},
        "cliponaxis": False,
    }
