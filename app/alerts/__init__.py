"""Turns verdicts into signals and alerts, and follows each alert until it is closed."""
