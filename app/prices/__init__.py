"""What stored prices mean: splits, distributions, jumps and price scale."""
