"""Builds charts as Plotly JSON, which the dashboard and `rangewatch.analyze` both draw."""
