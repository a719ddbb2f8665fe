"""Manages the API keys that give access to the service."""
