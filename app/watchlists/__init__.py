"""Reads lists of instruments from files, and adds the instruments to those that are watched."""
