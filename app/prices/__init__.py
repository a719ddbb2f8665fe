"""Interprets stored prices: splits, distributions, overnight jumps and changes of price scale."""
