"""Reports the state of instruments and markets, such as whether a day's signals are all in."""
