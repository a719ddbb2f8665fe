"""Reads bars from files in the many formats and layouts that vendors and users write."""
