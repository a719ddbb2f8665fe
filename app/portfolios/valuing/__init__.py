"""Works out what holdings are worth at each close, their profit, and what they may lose next.

Throughout the package, `index` is a trading day's position in the calendar, and `place` is a
holding's position in a portfolio's arrays.
"""
