"""Holds the Alembic scripts that build the database schema. A released script is never edited."""
