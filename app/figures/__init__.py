"""Charts as Plotly's JSON, which the dashboard and `rangewatch.analyze` both draw."""
