"""The Rangewatch service."""

__version__ = "1.1.0"
