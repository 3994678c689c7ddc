"""What learning gains, and what it must not lose."""
