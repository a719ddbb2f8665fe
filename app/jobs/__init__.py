"""Runs the service's work: finds what is due, lets one worker do it, and records each run."""
