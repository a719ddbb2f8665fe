"""Keeps the names that earlier releases offered to programs, and the service no longer uses."""
