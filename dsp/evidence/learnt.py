"""A family of responses made from one learnt shape, by moving, slowing and scaling it."""

from statistics import NormalDist

import numpy as np

from dsp.evidence.prior import TIME_MS
from dsp.types import Floats

SHAPE_TIME_MS: Floats = np.arange(-32, 41) / 4
"""From a response's latency."""
SIZE_STEPS, SIZE_SHARES = (-2.0, -1.0, 0.0, 1.1), (0.08, 0.25, 0.4, 0.27)
"""Standard deviations of the log size. They lean to the small, since a large response passes soon anyway."""
_SHAPES = 96
# Whitening spreads pick-up past the guard's window. Were it learnt, every deaf ear would be scored for it.
_CLEAR = np.interp(TIME_MS, [3, 4], [0, 1])


def placings(latencies_ms: Floats, log_stretches: Floats) -> Floats:
    """For each latency and stretch, the matrix that turns a shape into a response, by cubic interpolation."""
    from_latency_ms = (TIME_MS - latencies_ms[:, None]) / np.exp(log_stretches)[:, None]
    apart = np.minimum(4 * np.abs(from_latency_ms[:, :, None] - SHAPE_TIME_MS), 2)
    near, far = 1 + apart**2 * (1.5 * apart - 2.5), 0.5 * (1 - apart) * (2 - apart) ** 2
    return _CLEAR[:, None] * np.where(apart < 1, near, far)


def spread_out(shape: Floats, latency_ms: float, latency_sd_ms: float, stretch_sd: float) -> Floats:
    """Equally likely responses, which cover normal spreads of the latency and the log stretch evenly."""
    numbers, normal = np.arange(_SHAPES) + 0.5, np.vectorize(NormalDist().inv_cdf)
    latencies_ms = latency_ms + latency_sd_ms * normal(numbers / _SHAPES)
    return placings(latencies_ms, stretch_sd * normal(numbers * (5**0.5 - 1) / 2 % 1)) @ shape
