"""The exit strategy and the evidence for it."""
