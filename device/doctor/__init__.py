"""Checks a built box from top to bottom, and says what to fix."""
