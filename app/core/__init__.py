"""Provides what every feature needs: errors, settings, the clock and the database."""
