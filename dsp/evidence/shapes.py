"""What a response might look like before any sweep is seen: the prior from which the template is learnt.

The prior only steers the search. A poor one slows a PASS, and cannot cause one.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from dsp.types import Floats

AMPLITUDES_UV = np.array([0.15, 0.21, 0.27, 0.33, 0.41])
AMPLITUDE_SHARES = np.array([0.07, 0.2, 0.33, 0.28, 0.12])

# Three families: separate waves at newborn latencies; waves riding on a slow wave at the latencies of an
# older infant; and the same at newborn latencies, with room for nearly anything else.
FAMILY_SHARES = np.array([0.6, 0.37, 0.03])
FAMILY_REST_UV = np.array([0.006, 0.032, 0.035])
"""The rms of whatever a response has beyond its nearest shape."""
_SHAPES_PER_FAMILY = 192


@dataclass(frozen=True)
class Prior:
    shapes: Floats
    """(families, shapes, samples): equally likely within a family, each 1 µV from wave V to its trough."""
    rest: Floats
    """A matrix R such that R @ (standard normal values) is a smooth departure from a shape, of unit rms."""


def prior(time_ms: Floats) -> Prior:
    # Halton points cover the ranges evenly, and are the same in every release.
    points = qmc.Halton(12, scramble=False).random(_SHAPES_PER_FAMILY + 1)[1:].T[:, :, None]
    spread = ndtri(points[0])
    shapes = [
        _separate_waves(time_ms - (8.3 + 0.62 * spread), points[1:]),
        _on_slow_wave(time_ms - (7.1 + 0.5 * spread), points[1:]),
        _on_slow_wave(time_ms - (8.5 + 1.0 * spread), points[1:]),
    ]
    # Nothing is expected, and so nothing is scored, while the stimulus's pick-up may still ring.
    clear = np.interp(time_ms, [1, 2.5, 13.5, 16], [0, 1, 1, 0])
    smooth = _bump(time_ms[:, None] - time_ms, 0.3)
    return Prior(np.array(shapes) * clear, clear[:, None] * smooth / np.linalg.norm(smooth, axis=1).max())


def _bump(from_centre_ms: Floats, width_ms: Floats | float) -> Floats:
    return np.exp(-0.5 * (from_centre_ms / width_ms) ** 2)


def _separate_waves(from_v_ms: Floats, u: Floats) -> Floats:
    """Wave V and its trough, with smaller waves III and I. Each row of `u` runs from 0 to 1."""
    width_ms = 0.4 + 0.25 * u[0]
    trough = (0.6 + 0.7 * u[3]) * _bump(from_v_ms - 1.2 - u[1], 0.55 + 0.6 * u[2])
    wave_v = _bump(from_v_ms, width_ms) - trough
    wave_iii = _bump(from_v_ms + 2 + 0.8 * u[4], 0.75 * width_ms)
    wave_i = _bump(from_v_ms + 4.4 + u[6], 0.6 * width_ms)
    return (wave_v + (0.2 + 0.4 * u[5]) * (wave_iii + 0.5 * wave_i)) / np.ptp(wave_v, axis=1, keepdims=True)


def _on_slow_wave(from_v_ms: Floats, u: Floats) -> Floats:
    """A slow rise that wave V crowns, then a steep fall into a broad trough; waves I to VII ride on it."""
    fall = np.tanh((from_v_ms - 0.35 - 0.45 * u[1]) / (0.3 + 0.4 * u[2]))
    rise = (0.1 + 0.6 * u[3]) * _bump(from_v_ms + 2, 2 + 2 * u[7])
    trough = _bump(from_v_ms - 1.2 - 1.2 * u[4], 1.2 + u[5])
    shape = (0.15 + 0.55 * u[6]) * _bump(from_v_ms, 0.3 + 0.25 * u[0]) - fall * np.where(
        fall < 0, rise, trough
    )
    spacing = 0.88 + 0.24 * u[8]
    earlier = _bump(from_v_ms + 1.85 * spacing, 0.33) + 0.8 * _bump(from_v_ms + 4.1 * spacing, 0.33)
    later = _bump(from_v_ms - 1.6 * spacing, 0.33) + 0.8 * _bump(from_v_ms - 3.3 * spacing, 0.43)
    return (
        shape / np.ptp(shape, axis=1, keepdims=True) + (0.05 + 0.25 * u[9]) * earlier + 0.25 * u[10] * later
    )
