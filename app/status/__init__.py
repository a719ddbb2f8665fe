"""How instruments and markets stand now."""
