"""Defines the REST API's routes, which are served under /api/v1."""
