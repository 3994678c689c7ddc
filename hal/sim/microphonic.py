"""The cochlear microphonic: the hair cells' own potential, which a deaf nerve does not stop."""

import math

import numpy as np

from hal.sim import cochlea
from hal.sim.converter import Signal
from hal.sim.options import Options
from hal.sim.shapes import FRAMES_PER_MS

_TRAVEL_FRAMES = 12 * FRAMES_PER_MS


def impulse_response_uv(options: Options) -> Signal:
    """The travelling wave, then a resonance that falls to a tenth in `microphonic_ms`.

    So a chirp sets it ringing at latency zero, as late as it could. It grows in proportion to the sound.
    """
    time_ms = np.arange(round(2.5 * options.microphonic_ms * FRAMES_PER_MS)) / FRAMES_PER_MS
    decay = np.exp(-math.log(10) * time_ms / options.microphonic_ms)
    ring = decay * np.sin(2 * np.pi * options.microphonic_hz * time_ms / 1000)
    response = np.convolve(cochlea.travelling_wave()[:_TRAVEL_FRAMES], ring)
    chirp = cochlea.ideal_chirp_sound()
    peak = np.abs(np.convolve(response, chirp * (2 * cochlea.REFERENCE_HALF_SPAN / np.ptp(chirp)))).max()
    return (response * (options.microphonic_uv / peak)).astype(np.float32)
