"""Implements `rangewatch.analyze`, which imports and scans bars in an in-memory database."""
