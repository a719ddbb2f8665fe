"""The Rangewatch service."""

from app.legacy.finder import serve_old_names

__version__ = "1.2.0"

if __name__ == "app":  # otherwise that name is the user's: see rangewatch/loading.py
    serve_old_names()
