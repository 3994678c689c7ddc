"""Continuous recordings with triggers, read through MNE a piece at a time."""
