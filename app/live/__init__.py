"""Raises warnings of large falls during trading, from live quotes.

The stored price bars, and the results worked out from them after each close, never use quotes.
"""
