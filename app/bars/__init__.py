"""Cleaning and storing bars. Files and providers feed one write path."""
