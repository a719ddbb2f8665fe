"""Defines instruments, exchange calendars and the five-minute grid of a trading day."""
