"""Holds the Rangewatch service, which watches ETFs for large losses and forecasts their risk."""

from app.legacy.finder import serve_old_names

__version__ = "1.3.0"

if __name__ == "app":  # not if loaded under a private name: see rangewatch/loading.py
    serve_old_names()
