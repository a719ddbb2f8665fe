"""The Rangewatch service."""

from app.legacy.finder import serve_old_names

__version__ = "1.1.0"

serve_old_names()
