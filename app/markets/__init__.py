"""Instruments, calendars and the grid of a trading day."""
