"""Reads users' files of bars, and imports them."""
