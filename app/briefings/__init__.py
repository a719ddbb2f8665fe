"""Builds the briefing of each close: what happened, to which funds, and what is at risk next."""
