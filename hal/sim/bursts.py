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
    return _find_bursts(sound.view(np.int32))


@kernel()
def _find_bursts(bits: NDArray[np.int32]) -> NDArray[np.int64]:
    rows = np.empty((bits.size // (SILENCE_FRAMES + 1) + 1, 3), np.int64)
    count, first, last, fingerprint = 0, -1, -1, 0
    for frame in range(bits.size):
        magnitude = bits[frame] & _MAGNITUDE_BITS
        if magnitude:
            if first < 0 or frame - last > SILENCE_FRAMES:
                if first >= 0:
                    rows[count] = first, last + 1 - first, fingerprint
                    count += 1
                first, fingerprint = frame, 0
            fingerprint += magnitude * (frame - first + 1)
            last = frame
    if first >= 0:
        rows[count] = first, last + 1 - first, fingerprint
        count += 1
    return rows[:count]
