"""Raises warnings during trading, from live quotes. No bar, verdict or signal depends on them."""
