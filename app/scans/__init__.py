"""Turns an instrument's stored bars into a verdict for each day, with its explanation."""
