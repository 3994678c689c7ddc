"""Each numba kernel again in plain NumPy, as its oracle."""
