"""The headless service behind `wavefive run`."""
