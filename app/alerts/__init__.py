"""Turns each day's verdict into a signal and alerts, and tracks every alert's state."""
