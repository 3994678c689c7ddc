"""Sending results to a hospital, and keeping it up to date with their corrections."""
