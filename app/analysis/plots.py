"""Combines the dashboard's charts into one Plotly figure, in the dashboard's light theme."""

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
    """Return one Plotly figure that shows the charts one above another, with a shared x axis."""
    from plotly.subplots import make_subplots

    light_colours = dict(reversed(re.findall(r"--([\w-]+): (.+);", _THEME.read_text())))
    coloured = re.sub(
        r"var\(--([\w-]+)\)", lambda name: light_colours[name[1]], json.dumps(figures)
    )
    titles = [_TITLES[name] for name in figures]
    combined = make_subplots(
        len(figures), shared_xaxes=True, vertical_spacing=0.1, subplot_titles=titles
    )
    names_in_legend = set()
    for row, chart in enumerate(json.loads(coloured).values(), 1):
        for trace in chart["data"]:
            repeated = {"showlegend": False} if trace.get("name") in names_in_legend else {}
            names_in_legend.add(trace.get("name"))
            combined.add_trace(trace | repeated, row=row, col=1)
        for shape in chart["layout"].get("shapes", ()):
            combined.add_shape(shape, row=row, col=1)
        combined.update_xaxes(chart["layout"]["xaxis"], row=row)
        combined.update_yaxes(chart["layout"]["yaxis"], row=row)
    height = _HEIGHT * len(figures) + 100
    return combined.update_layout(
        title=title,
        template="plotly_white",
        hovermode="x unified",
        height=height,
        legend_traceorder="normal",
    )
