"""The HTTP layer: API, dashboard and probes."""
