"""Cut a stream into frames of one size, so that how it arrived cannot change any later result."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp.errors import SignalError
from dsp.loops import loops
from dsp.types import Flags

FRAME_S = 0.128
GOOD, LOST, LEAD_OFF = 0, 1, 2


@dataclass
class Frame:
    """Its arrays are reused for the next frame."""

    first_sample: int
    counts: NDArray[np.int32]
    """Columns: the EEG, the summed loop-back and, if every sample so far had it, the right ear's alone."""
    marks: NDArray[np.uint8]
    """GOOD, LOST or LEAD_OFF for each sample. A lost sample repeats the last one received."""
    marked: bool
    lost_samples: int
    gaps: int
    """How many gaps begin in this frame."""

    @property
    def separate(self) -> bool:
        """Whether each ear has its own loop-back."""
        return self.counts.shape[1] > 2

    @property
    def lost(self) -> Flags | None:
        """Which samples were lost; None if none was."""
        return self.marks == LOST if self.lost_samples else None

    def loopback(self, right_weight: float = 1.0) -> np.ndarray:
        """The sum of the loop-backs. If they are separate, the right one counts `right_weight` times."""
        if right_weight == 1 or not self.separate:
            return self.counts[:, 1]
        return self.counts[:, 1] + (right_weight - 1) * self.counts[:, 2]


class Framer:
    def __init__(self, frame_samples: int) -> None:
        self._counts = np.zeros((frame_samples, 3), dtype=np.int32, order="F")  # it is read by columns
        self._marks = np.zeros(frame_samples, dtype=np.uint8)
        self._marked = False
        self._next_sample = self._lost_samples = self._gaps = 0

    def process(
        self, first_sample: int, counts: NDArray[np.int32], lead_off: bool = False
    ) -> Iterator[Frame]:
        """The frames that these samples, and any gap before them, complete."""
        if first_sample < self._next_sample:
            raise SignalError(f"samples go back in time, from {self._next_sample} to {first_sample}")
        n_samples, n_columns = counts.shape
        if not n_samples:
            return
        if n_columns != self._counts.shape[1]:
            self._counts = self._counts[:, :n_columns]
            counts = counts[:, : self._counts.shape[1]]
        size, pieces = len(self._counts), [(counts, LEAD_OFF if lead_off else GOOD)]
        if first_sample > self._next_sample:
            self._gaps += 1
            last = self._counts[self._next_sample % size - 1] if self._next_sample else counts[0]
            shape = (first_sample - self._next_sample, len(last))
            pieces.insert(0, (np.broadcast_to(last.copy(), shape), LOST))
        for piece, mark in pieces:
            while len(piece) >= (room := size - self._next_sample % size):
                self._append(piece[:room], mark)
                piece = piece[room:]
                losses, self._lost_samples, self._gaps = (self._lost_samples, self._gaps), 0, 0
                yield Frame(self._next_sample - size, self._counts, self._marks, self._marked, *losses)
            self._append(piece, mark)

    def _append(self, counts: NDArray[np.int32], mark: int) -> None:
        """No more than the frame has room for."""
        start, n = self._next_sample % len(self._counts), len(counts)
        self._counts[start : start + n] = counts
        self._next_sample += n
        if self._marked and not start:
            self._marks[:], self._marked = GOOD, False
        if mark != GOOD and n:
            self._marks[start : start + n], self._marked = mark, True
            self._lost_samples += n * (mark == LOST)


class History:
    """The latest `length` values of a stream, as one contiguous array. It starts full of `fill`.

    It grows by `step` values at a time, so the few places where they go in its store are known beforehand.
    """

    def __init__(self, length: int, step: int, dtype: type = np.float64, fill: float = 0) -> None:
        store: np.ndarray = np.full(2 * length, fill, dtype=dtype)
        places = [
            (store[end - length : end], store[end - step : end])
            for end in range(length, 2 * length + 1, step)
        ]
        self._places, self._step = itertools.cycle(places[1:] + places[:1]), step
        self.values = self._at_start = places[0][0]
        self.first_sample = -length

    def extend(self, values: np.ndarray) -> None:
        window, newest = next(self._places)
        if window is self._at_start:
            window[: -self._step] = self.values[self._step :]
        newest[...] = values
        self.values = window
        self.first_sample += self._step


class FlagHistory(History):
    """For flags that are seldom set. It starts full of True."""

    def __init__(self, length: int, step: int) -> None:
        super().__init__(length, step, np.bool_, True)
        self._n_clear = 0
        self.clear = False
        """If so, no flag is set."""

    def mark(self, flags: Flags | None) -> None:
        """As `extend`. None stands for all False, which costs nothing while it is `clear`."""
        if flags is None and self.clear:
            self.first_sample += self._step
            return
        self._n_clear = self._n_clear + self._step if flags is None else 0
        self.clear = self._n_clear >= len(self.values)
        self.extend(np.zeros(self._step, np.bool_) if flags is None else flags)


@loops
def any_set(flags: Flags, start: int, stop: int) -> bool:
    """`flags[start:stop].any()` for kernels. With no early exit, it looks at many flags at once."""
    found = False
    for t in range(start, stop):
        found |= flags[np.uint64(t)]
    return found
