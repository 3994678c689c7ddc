"""Cutting sound into bursts at its silences."""

import numpy as np
from numpy.typing import NDArray

from hal.interface import SOUND_RATE_HZ
from hal.sim.converter import Signal
from wavefive_base.kernels import kernel

SILENCE_FRAMES = 3
"""So many frames of digital silence end a burst; fewer may be a zero crossing."""
LONGEST_BURST_FRAMES = 14 * SOUND_RATE_HZ // 1000
"""Sound that lasts longer without a silence is a tone, or chirps that overlap."""
_MAGNITUDE_BITS = 0x7FFF_FFFF


def find_bursts(sound: Signal) -> NDArray[np.int64]:
    """A row per burst: first frame, length, and a fingerprint of shape and level that ignores polarity."""
    rows = np.empty((sound.size // (SILENCE_FRAMES + 1) + 1, 3), np.int64)
    return rows[: _find_bursts(sound.view(np.int32), rows)]


@kernel(_nrt=False)
def _find_bursts(bits: NDArray[np.int32], rows: NDArray[np.int64]) -> int:
    count = first = last = fingerprint = 0
    for frame in range(bits.size):
        magnitude = bits[frame] & _MAGNITUDE_BITS
        if magnitude:
            if not count or frame - last > SILENCE_FRAMES:
                count, first, fingerprint = count + 1, frame, 0
                rows[count - 1, 0] = first
            fingerprint += magnitude * (frame - first + 1)
            last = frame
            rows[count - 1, 1], rows[count - 1, 2] = last + 1 - first, fingerprint
    return count
