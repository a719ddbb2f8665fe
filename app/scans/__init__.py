"""Day curves, windows, verdicts and explanations."""
