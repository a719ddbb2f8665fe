"""Serves the REST API, the dashboard, and the health and metrics routes over HTTP."""
