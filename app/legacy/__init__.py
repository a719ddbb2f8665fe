"""What earlier releases offered to programs, and the service itself no longer calls."""
