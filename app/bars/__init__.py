"""Cleans and stores bars. Files and vendors' replies are stored by the same code."""
