"""Reads live quotes from each vendor, many symbols to a request."""
