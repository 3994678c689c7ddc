"""Turning Raspberry Pi OS into a box. The installer needs only the standard library."""
