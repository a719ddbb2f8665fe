"""Reports the current state of instruments and markets, such as whether a close is done."""
