"""From the card's 48 kHz floats to counts at 16 kHz. No I/O."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from hal.interface import SOUND_RATE_HZ, Event, Gap, SampleBlock

FACTOR = 3
RATE_HZ = SOUND_RATE_HZ // FACTOR
FULL_SCALE_COUNTS = 2**23
CLIP_COUNTS = round(0.999 * FULL_SCALE_COUNTS)
"""A little under full scale, which a 16-bit card never quite reaches."""

HALF_TAPS = 30
_TAP_UNIT = 2**24


def _lowpass() -> NDArray[np.float64]:
    """Flat to 4 kHz and 75 dB down from 8 kHz. Whole numbers, so that sums are exact in any order."""
    taps = np.sinc(np.arange(-HALF_TAPS, HALF_TAPS + 1) * 2 * 6000 / SOUND_RATE_HZ)
    taps *= np.kaiser(len(taps), 7.6)
    return np.rint(taps / taps.sum() * _TAP_UNIT)


TAPS = _lowpass()


class Decimator:
    """Sample k is centred on frame 3k + 30, in both channels alike. The filter never spans a gap."""

    def __init__(self) -> None:
        self._pending = np.empty((2, 0))
        self._pending_frame = 0
        self._next_sample = 0

    def process(self, first_frame: int, frames: NDArray[np.float32]) -> list[Event]:
        """`frames` has shape (n, 2). Frames that `first_frame` skips over are lost."""
        if first_frame != self._pending_frame + self._pending.shape[1]:
            self._pending, self._pending_frame = self._pending[:, :0], first_frame
        # A value that is not a number counts as saturated.
        fresh = np.rint(np.nan_to_num(frames.T, nan=1).clip(-1, 1) * FULL_SCALE_COUNTS)
        pending = np.concatenate([self._pending, fresh], axis=1)
        skip = -self._pending_frame % FACTOR
        if pending.shape[1] < skip + len(TAPS):
            self._pending = pending
            return []
        windows = sliding_window_view(pending[:, skip:], len(TAPS), axis=1)[:, ::FACTOR]
        counts = np.rint(np.einsum("cnt,t->cn", windows, TAPS) / _TAP_UNIT)
        if np.abs(pending).max() >= CLIP_COUNTS:  # filtering must not hide that the card clipped
            clipped = np.abs(windows[..., HALF_TAPS - 1 : HALF_TAPS + 2]).max(axis=2) >= CLIP_COUNTS
            counts[clipped] = np.copysign(FULL_SCALE_COUNTS, counts[clipped])
        counts = counts.clip(-FULL_SCALE_COUNTS, FULL_SCALE_COUNTS - 1)
        first_sample, n = (self._pending_frame + skip) // FACTOR, counts.shape[1]
        events: list[Event] = []
        if first_sample > self._next_sample:
            events.append(Gap(self._next_sample, first_sample - self._next_sample))
        self._next_sample = first_sample + n
        self._pending, self._pending_frame = pending[:, skip + FACTOR * n :], FACTOR * self._next_sample
        return [*events, SampleBlock(first_sample, counts.T.astype(np.int32, order="C"))]
