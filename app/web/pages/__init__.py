"""The dashboard: pages rendered on the server. Their forms call the API."""
