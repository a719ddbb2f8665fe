"""Holds the providers, which get bars from vendors, a drop folder or a simulated market."""
