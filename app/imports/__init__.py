"""Reads users' files of bars, and stores the bars."""
