"""The latency and amplitude of one wave in every row of a denoised sweep image."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d

from dsp.denoise.checks import as_image, check_positive, check_range
from dsp.errors import SignalError
from dsp.types import Floats

_ROWS_AT_ONCE = 512


@dataclass(frozen=True)
class Track:
    """One value for each sweep; NaN where the sweep has no true peak in range."""

    latency_ms: Floats
    amplitude_uv: Floats
    """From the peak down to the lowest point that follows it."""


def track_wave(
    image_uv: ArrayLike,
    time_ms: Floats,
    near_ms: float,
    *,
    within_ms: float = 1.0,
    trough_within_ms: float = 3.0,
    smoothing_ms: float = 0.1,
) -> Track:
    """Follow the highest peak within `within_ms` of `near_ms`, to a fraction of a sample.

    Noise has peaks too, and denoising makes them last for many sweeps: take `near_ms` from an average in
    which a detector has found a response.
    """
    image = as_image(image_uv, "following a wave", min_sweeps=1)
    if np.shape(time_ms) != image.shape[1:] or not np.all(np.diff(time_ms) > 0):
        raise SignalError("following a wave needs one increasing time for each sample")
    check_range("the wave's latency in ms", near_ms, time_ms[0], time_ms[-1])
    check_positive("the range searched", within_ms)
    check_positive("the range of the trough", trough_within_ms)
    check_range("the smoothing in ms", smoothing_ms, 0, 100)
    step_ms = time_ms[1] - time_ms[0]
    near = np.abs(time_ms[1:-1] - near_ms) <= within_ms
    following = np.arange(round(min(trough_within_ms / step_ms, len(time_ms))) + 1)
    track = Track(np.full(len(image), np.nan), np.full(len(image), np.nan))
    for first in range(0, len(image), _ROWS_AT_ONCE):
        rows = image[first : first + _ROWS_AT_ONCE].astype(np.float64)
        rows = gaussian_filter1d(rows, max(smoothing_ms / step_ms, 0.01), axis=1)
        middle = rows[:, 1:-1]
        peaks = near & (middle > rows[:, :-2]) & (middle >= rows[:, 2:])
        found = np.flatnonzero(peaks.any(axis=1))
        top = 1 + np.where(peaks, middle, -np.inf)[found].argmax(axis=1)
        before, peak, after = (rows[found, top + k] for k in (-1, 0, 1))
        vertex = 0.5 * (before - after) / ((before - peak) + (after - peak))
        troughs = rows[found[:, None], np.minimum(top[:, None] + following, len(time_ms) - 1)].min(axis=1)
        track.latency_ms[first + found] = time_ms[top] + vertex * step_ms
        track.amplitude_uv[first + found] = peak - troughs
    return track
