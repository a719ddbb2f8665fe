"""Renders the dashboard's pages on the server. The pages' forms call the API."""
