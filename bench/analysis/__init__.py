"""How `analyze` and `threshold` do on real recordings, on noise, on known responses and at length."""
