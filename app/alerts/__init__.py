"""Signals, the alert life cycle and webhooks."""
