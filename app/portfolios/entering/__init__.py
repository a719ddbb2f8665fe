"""Sets a portfolio's holdings and risk limit, undoes such edits, and tries out trades."""
