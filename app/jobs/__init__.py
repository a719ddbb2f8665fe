"""What is due, who does it, and the record of each run."""
