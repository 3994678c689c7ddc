"""Every true local maximum of a trace, from its ternary slope code, with the strength of each flank."""

import math
import re
from dataclasses import dataclass

import numpy as np

from dsp.types import Floats

FLAT_SLOPE = 0.01
"""A slope below this fraction of the trace's steepest counts as flat."""

_MAXIMUM = re.compile("10*2")


@dataclass(frozen=True)
class Candidate:
    index: int
    latency_ms: float
    trough_index: int
    rise_uv: float
    fall_uv: float
    """The paper's one-sided strength."""

    @property
    def strength_uv(self) -> float:
        return self.rise_uv + self.fall_uv


def slope_code(slopes: Floats, flat: float) -> str:
    """One character a slope: 1 rising, 2 falling, 0 flat."""
    digits = ord("0") + (slopes > flat) + 2 * (slopes < -flat)
    return digits.astype(np.uint8).tobytes().decode()


def smoothed(trace: Floats, sigma_samples: float) -> Floats:
    """Zero-phase Gaussian smoothing. The ends are continued by point reflection, which makes no peak."""
    half = min(math.ceil(4 * sigma_samples), len(trace) - 1)
    kernel = np.exp(-0.5 * (np.arange(-half, half + 1) / sigma_samples) ** 2)
    padded = np.pad(trace, half, mode="reflect", reflect_type="odd")
    return np.convolve(padded, kernel / kernel.sum(), mode="valid")


def candidates(trace_uv: Floats, time_ms: Floats, reach: int, ripple_uv: float) -> list[Candidate]:
    """Local maxima in order of time. Flanks run for at most `reach` samples, over ripples of `ripple_uv`."""
    slopes = np.diff(trace_uv)
    # The median keeps a large stimulus artefact from making every real slope look flat.
    flat = min(FLAT_SLOPE * np.abs(slopes).max(), 0.1 * float(np.median(np.abs(slopes))))
    found = []
    for match in _MAXIMUM.finditer(slope_code(slopes, max(flat, 1e-12 * np.abs(trace_uv).max()))):
        top = match.start() + 1 + int(np.argmax(trace_uv[match.start() + 1 : match.end()]))
        before, at, after = trace_uv[top - 1 : top + 2]
        offset = 0.5 * (before - after) / (before - 2 * at + after)
        foot = top - _flank(trace_uv[top::-1][: reach + 1], ripple_uv)
        trough = top + _flank(trace_uv[top : top + reach + 1], ripple_uv)
        latency_ms = float(time_ms[top] + offset * (time_ms[top + 1] - time_ms[top]))
        found.append(
            Candidate(top, latency_ms, trough, float(at - trace_uv[foot]), float(at - trace_uv[trough]))
        )
    return found


def _flank(descent: Floats, ripple_uv: float) -> int:
    """Samples from a peak to its trough: the lowest point before the trace truly turns up again."""
    turned = (descent - np.minimum.accumulate(descent) > ripple_uv) | (descent > descent[0])
    end = int(np.argmax(turned)) if turned.any() else len(descent)
    return int(np.argmin(descent[:end]))
