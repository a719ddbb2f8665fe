"""Where scheduled bars come from."""
