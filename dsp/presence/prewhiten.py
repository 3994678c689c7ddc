"""Flatten a spectrum in time, before it is taken.

The spectrum of a short trace spreads a strong tone over every frequency, in step. A test that counts
frequencies as independent would then count that one tone many times.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dsp.types import Floats

FLOOR = 1e-5
"""Of the traces' power. Nothing weaker is raised, such as what lies outside the band."""


def prediction_filter(traces: Floats, order: int) -> Floats:
    """The taps that leave what the rows' next samples do not predict. A row's sign does not change them."""
    runs = sliding_window_view(traces, order + 1, axis=-1).reshape(-1, order + 1)
    products = runs.T @ runs
    products += products[::-1, ::-1] + (2 * FLOOR * products[0, 0] + 1e-300) * np.eye(order + 1)
    return np.concatenate([[1.0], -np.linalg.solve(products[1:, 1:], products[1:, 0])])


def filtered(traces: Floats, taps: Floats) -> Floats:
    """Only where all the taps lie on the trace, so it loses its end, where a response is over."""
    return sliding_window_view(traces, len(taps), axis=-1) @ taps
