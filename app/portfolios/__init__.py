"""Stores portfolios' holdings, and works out their value, profit and risk at each close."""
