"""The service's import and scan in one call, on a database in memory."""
