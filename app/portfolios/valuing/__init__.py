"""What holdings are worth at each close, what they made, and what they may lose next."""
