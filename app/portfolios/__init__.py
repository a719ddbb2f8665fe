"""Holdings, and their value, profit and risk at each close."""
