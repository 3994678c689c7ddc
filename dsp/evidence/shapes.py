"""What a response might look like before any sweep is seen: the prior from which the template is learnt.

The prior only steers the search. A poor one slows a PASS, and cannot cause one.
"""

from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from dsp.types import Floats

N_SHAPES = 512
AMPLITUDES_UV = np.array([0.14, 0.2, 0.28, 0.39, 0.55, 0.8])
AMPLITUDE_SHARES = np.array([0.08, 0.22, 0.32, 0.24, 0.10, 0.04])
REST_UV = 0.03
"""The rms of whatever a response has beyond the nearest shape."""


@dataclass(frozen=True)
class Prior:
    shapes: Floats
    """Equally likely waveforms, each 1 µV from wave V to its trough; shape (N_SHAPES, samples)."""
    rest: Floats
    """A matrix R such that R @ (standard normal values) is a likely departure from a shape, in µV."""


def _bump(time_ms: Floats, centre_ms: Floats, width_ms: Floats) -> Floats:
    return np.exp(-0.5 * ((time_ms - centre_ms) / width_ms) ** 2)


def prior(time_ms: Floats) -> Prior:
    """Near-threshold responses from newborns to adults: wave V with its trough, and waves III and I."""
    # Halton points cover the ranges evenly, and are the same in every release.
    u = qmc.Halton(8, scramble=False).random(N_SHAPES + 1)[1:].T[:, :, None]
    v_ms = np.interp(u[0], [0, 0.03, 0.15, 0.85, 0.97, 1], [5.8, 6.6, 7.3, 9.0, 9.8, 10.8])
    width_ms = 0.35 + 0.45 * u[1]
    trough = _bump(time_ms, v_ms + 1.1 + 1.5 * u[2], 0.5 + 0.7 * u[3])
    wave_v = _bump(time_ms, v_ms, width_ms) - (0.5 + 0.8 * u[4]) * trough
    wave_iii = _bump(time_ms, v_ms - 1.9 - 0.9 * u[5], 0.8 * width_ms)
    wave_i = _bump(time_ms, v_ms - 4.2 - 1.2 * u[7], 0.7 * width_ms)
    shapes = (wave_v + (0.1 + 0.6 * u[6]) * (wave_iii + 0.5 * wave_i)) / np.ptp(wave_v, axis=1, keepdims=True)
    # Nothing is expected, and so nothing is scored, while the stimulus's pick-up may still ring.
    clear = np.interp(time_ms, [2, 3.5, 13, 15], [0, 1, 1, 0])
    smooth = _bump(time_ms[:, None], time_ms, np.array(0.25))
    smooth /= np.linalg.norm(smooth[len(smooth) // 2])
    where = np.interp(time_ms, [2, 6, 10, 14], [0, 1, 1, 0])
    return Prior(shapes * clear, REST_UV * where[:, None] * smooth)
