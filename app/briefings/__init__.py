"""One account of each close: what happened, to whom, and what is at risk next."""
