"""What the charts share. Colours are the theme's variables, filled in where they are drawn."""

import datetime as dt
from collections.abc import Sequence
from typing import Any

Figure = dict[str, Any]  # with `data` and `layout`
Trace = dict[str, Any]
Values = Sequence[float | None]


def colour(name: str) -> str:
    return f"var(--{name})"


def figure(
    traces: list[Trace], x_axis: dict[str, Any], y_axis: dict[str, Any], **layout: Any
) -> Figure:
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
    return {"type": "date", "range": as_text([*days[:1], *days[-1:]]), "hoverformat": "%Y-%m-%d"}


def as_text(days: Sequence[dt.date]) -> list[str]:
    return [day.isoformat() for day in days]


def line(name: str, x: Sequence[str], y: Values, tone: str, **style: object) -> Trace:
    look = {"color": colour(tone), "width": 1.6, **style}
    return {"type": "scatter", "name": name, "x": x, "y": y, "mode": "lines", "line": look}


def bars(name: str, x: Sequence[str], y: Values, **more: object) -> Trace:
    marker = {"color": colour("accent"), "line": {"color": colour("accent"), "width": 0.6}}
    return {"type": "bar", "name": name, "x": x, "y": y, "marker": marker, **more}


def marks(name: str, points: Sequence[tuple[str, float | None]], tone: str, symbol: str) -> Trace:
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
