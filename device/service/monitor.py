"""What the acquisition loop leaves for the console to look at: recent EEG, and its own timing."""

import math
from collections import deque

import numpy as np

from dsp.types import Floats
from hal.interface import EEG, AmplifierInfo, SampleBlock

KEEP_S = 4.0
STEP_S = 0.1
BUDGET = 0.1
"""The share of the interstimulus interval that a sweep may take on a machine ten times as fast as a Pi 4."""


class Durations:
    """A distribution in fixed memory: bins 2 % wide, from 1 µs to some minutes."""

    _RATIO, _LEAST_S = 1.02, 1e-6

    def __init__(self) -> None:
        self._counts = np.zeros(1000, np.int64)
        self.count = 0
        self.longest_s = 0.0

    def add(self, seconds: float) -> None:
        index = math.ceil(math.log(max(seconds / self._LEAST_S, 1.0), self._RATIO))
        self._counts[min(index, len(self._counts) - 1)] += 1
        self.longest_s = max(self.longest_s, seconds)
        self.count += 1

    def quantile_s(self, fraction: float) -> float:
        """Never below the true value."""
        cumulative = np.cumsum(self._counts)
        index = int(np.searchsorted(cumulative, fraction * cumulative[-1]))
        return min(self._LEAST_S * self._RATIO**index, self.longest_s)


class SweepTiming:
    """Time per block, and per sweep.

    The screener works on several sweeps at once, so no sweep has a time of its own. Blocks are pooled into
    steps of at least STEP_S of signal, and a step's time is shared among the stimulus intervals in it.
    """

    def __init__(self) -> None:
        self.blocks, self.sweeps = Durations(), Durations()
        self._signal_s = self._spent_s = 0.0

    def add(self, signal_s: float, spent_s: float, stimulus_rate_hz: float) -> None:
        self.blocks.add(spent_s)
        self._signal_s += signal_s
        self._spent_s += spent_s
        if self._signal_s >= STEP_S:
            self.sweeps.add(self._spent_s / (self._signal_s * stimulus_rate_hz))
            self._signal_s = self._spent_s = 0.0


class AcquisitionMonitor:
    """One thread writes and any may read, without locks: a reader can never hold up the writer."""

    def __init__(self) -> None:
        self.timing = SweepTiming()
        self.samples = self.lost_samples = self.gaps = 0
        """Totals of the finished screenings."""
        self.rate_hz = 1
        self._uv_per_count = 1.0
        self._recent: deque[SampleBlock] = deque(maxlen=1024)
        self._next_sample = 0

    def restart(self, amplifier: AmplifierInfo) -> None:
        self._recent.clear()
        self.rate_hz, self._uv_per_count = amplifier.rate_hz, amplifier.eeg_uv_per_count

    def add(self, block: SampleBlock) -> None:
        if block.first_sample != self._next_sample:
            self._recent.clear()  # a splice would show as a step, and spoil the spectrum
        self._recent.append(block)
        self._next_sample = block.first_sample + len(block.counts)
        oldest_wanted = self._next_sample - KEEP_S * self.rate_hz
        while len(self._recent) > 1 and self._recent[1].first_sample <= oldest_wanted:
            self._recent.popleft()

    def eeg_uv(self, seconds: float) -> Floats:
        """The newest unbroken run, of at most this length."""
        pieces = [block.counts[:, EEG] for block in self._recent.copy()]
        counts = np.concatenate(pieces, dtype=np.float64) if pieces else np.zeros(0)
        return counts[-round(seconds * self.rate_hz) :] * self._uv_per_count
