"""Cleans and stores bars. Imports and fetches feed one write path."""
