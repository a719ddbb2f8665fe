"""Reads a broker's file of positions, and checks that the file's numbers add up."""
