"""Signals, and the life cycle of alerts."""
