"""Puts the dashboard's charts into one Plotly figure, in its light theme."""

import json
import re
from pathlib import Path
from typing import Any

from app.figures.style import Figure

_THEME = Path(__file__).parents[1] / "web/static/theme.css"
_TITLES = {
    "returns": "Daily returns against the forecast",
    "price": "Closing price and alerts",
    "distance": "Distance against its cutoff",
    "path": "High and low, from the open",
    "ranges": "High minus low",
}
_HEIGHT = 280  # of each chart


def stacked(title: str, figures: dict[str, Figure]) -> Any:
    from plotly.subplots import make_subplots

    light = dict(reversed(re.findall(r"--([\w-]+): (.+);", _THEME.read_text())))
    coloured = re.sub(r"var\(--([\w-]+)\)", lambda name: light[name[1]], json.dumps(figures))
    titles = [_TITLES[name] for name in figures]
    whole = make_subplots(
        len(figures), shared_xaxes=True, vertical_spacing=0.1, subplot_titles=titles
    )
    named = set()
    for row, part in enumerate(json.loads(coloured).values(), 1):
        for trace in part["data"]:
            repeated = {"showlegend": False} if trace.get("name") in named else {}
            named.add(trace.get("name"))
            whole.add_trace(trace | repeated, row=row, col=1)
        for shape in part["layout"].get("shapes", ()):
            whole.add_shape(shape, row=row, col=1)
        whole.update_xaxes(part["layout"]["xaxis"], row=row)
        whole.update_yaxes(part["layout"]["yaxis"], row=row)
    height = _HEIGHT * len(figures) + 100
    return whole.update_layout(
        title=title,
        template="plotly_white",
        hovermode="x unified",
        height=height,
        legend_traceorder="normal",
    )
