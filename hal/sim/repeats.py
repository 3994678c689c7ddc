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


def find_marks(sound: Signal, mark: Signal) -> tuple[NDArray[np.int64], Signal]:
    """Where the sound's second difference, read backwards, is plus or minus `mark`; and which of the two."""
    slack = np.float32(_MARK_TOLERANCE) * abs(mark[0])
    sharp = np.empty(sound.size - 2, np.bool_)
    _flag_sharp(sound, abs(mark[0]) - slack, sharp)  # nearly all frames are too smooth
    places = sharp.nonzero()[0]
    signs = np.empty(places.size, np.float32)
    count = _keep_marks(sound, mark, slack, places, signs)
    return places[:count], signs[:count]


@kernel(_nrt=False)
def _flag_sharp(sound: Signal, floor: np.float32, sharp: NDArray[np.bool_]) -> None:
    for at in range(sharp.size):
        sharp[at] = abs(sound[at + 2] - sound[at + 1] - sound[at + 1] + sound[at]) > floor


@kernel(_nrt=False)
def _keep_marks(
    sound: Signal, mark: Signal, slack: np.float32, places: NDArray[np.int64], signs: Signal
) -> int:
    """Move the places that are marks to the front, and count them."""
    count = 0
    for i in range(places.size):
        at = places[i]
        if at < mark.size - 1:
            continue
        sign = np.float32(1 if (sound[at + 2] - 2 * sound[at + 1] + sound[at]) * mark[0] > 0 else -1)
        for back in range(mark.size):
            k = at - back
            if abs(sound[k + 2] - 2 * sound[k + 1] + sound[k] - sign * mark[back]) >= slack:
                break
        else:
            places[count], signs[count] = at, sign
            count += 1
    return count


@kernel(_nrt=False)
def add_copies(out: Signal, wave: Signal, firsts: NDArray[np.int64], gains: Signal) -> None:
    """Add `wave` times each gain at each place. What falls outside `out` is left out."""
    for i in range(firsts.size):
        first, gain = firsts[i], gains[i]
        start = -first if first < 0 else 0
        stop = wave.size if first + wave.size < out.size else out.size - first
        source, target = np.uint64(start), np.uint64(first + start)  # unsigned, so that the loop vectorises
        for k in range(stop - start):
            out[target + np.uint64(k)] += gain * wave[source + np.uint64(k)]
