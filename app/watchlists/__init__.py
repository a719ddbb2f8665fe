"""Reads lists of instruments, and adds them."""
