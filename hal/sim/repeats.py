"""Taking sound apart into copies of one burst, which may overlap: the quick way to hear a protocol."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hal.sim.bursts import LONGEST_BURST_FRAMES, SILENCE_FRAMES, find_bursts
from hal.sim.converter import Signal
from wavefive_base.kernels import kernel

_MARK_FRAMES = 16
_MARK_TOLERANCE = 0.1
_LEFT_OVER = 1e-4


@dataclass(frozen=True)
class Copies:
    burst: Signal
    fingerprint: int
    firsts: NDArray[np.int64]
    signs: Signal


class Repeats:
    """Learns the burst from one that stands alone, and finds it again by its sharpest stretch.

    The curvature of a chirp's last cycles is so great that the low, faint start of the next one hardly shows.
    """

    def __init__(self) -> None:
        self._burst = self._mark = np.zeros(0, np.float32)
        self._fingerprint = self._mark_at = 0
        self._tolerance = 0.0

    def find(self, sound: Signal, start: int, stop: int) -> Copies | None:
        """None unless the copies account for all the sound from `start` to `stop`."""
        copies = self._match(sound, start, stop)
        return self._match(sound, start, stop) if copies is None and self._learn(sound) else copies

    def _match(self, sound: Signal, start: int, stop: int) -> Copies | None:
        if not self._burst.size:
            return None
        marks, signs = find_marks(sound, self._mark)
        firsts = marks - self._mark_at
        left_over = sound.copy()
        add_copies(left_over, self._burst, firsts, -signs)
        if np.abs(left_over, out=left_over)[start:stop].max() > self._tolerance:
            return None
        return Copies(self._burst, self._fingerprint, firsts, signs)

    def _learn(self, sound: Signal) -> bool:
        """Take up the shortest whole burst, if it is a new one."""
        bursts = find_bursts(sound)
        firsts, lengths, _ = bursts.T
        whole = (firsts >= SILENCE_FRAMES) & (firsts + lengths <= sound.size - SILENCE_FRAMES)
        if not whole.any():
            return False
        first, length, fingerprint = bursts[whole][np.argmin(lengths[whole])].tolist()
        if length > LONGEST_BURST_FRAMES or fingerprint == self._fingerprint:
            return False
        self._burst, self._fingerprint = sound[first : first + length] * np.sign(sound[first]), fingerprint
        self._tolerance = _LEFT_OVER * np.abs(self._burst).max()
        curvature = np.diff(np.pad(self._burst, (_MARK_FRAMES, 2)), 2)
        sharpest = int(np.argmax(np.abs(curvature)))
        self._mark = curvature[sharpest + 2 - _MARK_FRAMES : sharpest + 1][::-1].copy()
        self._mark_at = sharpest - _MARK_FRAMES
        return True


@kernel()
def find_marks(sound: Signal, mark: Signal) -> tuple[NDArray[np.int64], Signal]:
    """Where the sound's second difference, read backwards, is plus or minus `mark`; and which of the two."""
    slack = np.float32(_MARK_TOLERANCE) * abs(mark[0])
    floor = abs(mark[0]) - slack
    n = sound.size - 2
    # Nearly all frames are too smooth. Flagging the rest vectorises, and the flags are skipped 8 at a time.
    sharp = np.zeros(n + -n % 8, np.uint8)
    before, at_hand, after = sound[:-2], sound[1:-1], sound[2:]
    for at in range(n):
        sharp[at] = abs(after[at] - at_hand[at] - at_hand[at] + before[at]) > floor
    places, signs = np.empty(n, np.int64), np.empty(n, np.float32)
    count = 0
    for word, flags in enumerate(sharp.view(np.uint64)):
        if not flags:
            continue
        for at in range(max(8 * word, mark.size - 1), 8 * word + 8):
            if not sharp[at]:
                continue
            sign = np.float32(1 if (after[at] - 2 * at_hand[at] + before[at]) * mark[0] > 0 else -1)
            for back in range(mark.size):
                k = at - back
                if abs(after[k] - 2 * at_hand[k] + before[k] - sign * mark[back]) >= slack:
                    break
            else:
                places[count], signs[count] = at, sign
                count += 1
    return places[:count], signs[:count]


@kernel()
def add_copies(out: Signal, wave: Signal, firsts: NDArray[np.int64], gains: Signal) -> None:
    """Add `wave` times each gain at each place. What falls outside `out` is left out."""
    for i in range(firsts.size):
        source, target, gain = wave[max(-firsts[i], 0) :], out[max(firsts[i], 0) :], gains[i]
        for k in range(min(source.size, target.size)):
            target[k] += gain * source[k]
