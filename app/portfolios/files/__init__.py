"""Reading a broker's file of positions, and checking it by its own arithmetic."""
