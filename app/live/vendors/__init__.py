"""Each vendor's batch quotes."""
