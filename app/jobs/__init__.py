"""Runs the background work, such as fetching bars, scanning them and sending notifications.

It finds what is due, lets only one process do it, and records each fetch and scan.
"""
