"""Making and keeping the earphones' calibration."""
