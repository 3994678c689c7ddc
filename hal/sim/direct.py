"""An amplifier that hands over the simulated world's counts with no wire and no threads in between."""

import time

import numpy as np
from numpy.typing import NDArray

from hal.errors import HardwareError, LinkLost
from hal.hackeeg.ads1299 import CLIP_COUNTS, EEG_UV_PER_COUNT, LOOPBACK_UV_PER_COUNT
from hal.interface import EEG, RIGHT_LOOPBACK, AmplifierInfo, Check, Event, Gap, Impedance, SampleBlock
from hal.sim.background import CHUNK_S
from hal.sim.converter import quantise
from hal.sim.world import World

_REAL_TIME_READ_S = 0.1


class DirectAmplifier:
    """Scaled like the ADS1299. With `fast` a read gives 0.25 s at once; without, it keeps to the clock."""

    def __init__(self, world: World, *, fast: bool) -> None:
        self.world = world
        self.info = AmplifierInfo(
            name="simulated ADS1299",
            rate_hz=world.rate_hz,
            eeg_uv_per_count=EEG_UV_PER_COUNT,
            loopback_uv_per_count=LOOPBACK_UV_PER_COUNT,
            clip_counts=CLIP_COUNTS,
            separate_loopbacks=world.n_channels > RIGHT_LOOPBACK,
        )
        self._fast = fast
        self._started_mono_s: float | None = None
        self._next_sample = 0

    def start(self) -> None:
        self.world.restart()
        self._next_sample = 0
        self._started_mono_s = time.monotonic()

    def read(self, timeout_s: float) -> list[Event]:
        first = self._next_sample
        stop = first + self._wait_for_samples(timeout_s)
        if (unplug := self.world.faults.unplug_sample) is not None:
            if first >= unplug:
                raise LinkLost("the simulated amplifier's cable was pulled")
            stop = min(stop, unplug)
        self._next_sample = stop
        counts = self._counts(stop - first)
        events: list[Event] = []
        at = first
        for lost, n_lost in self.world.faults.lost_between(first, stop):
            events += self._blocks(at, counts[at - first : lost - first])
            events.append(Gap(lost, n_lost))
            at = lost + n_lost
        return events + self._blocks(at, counts[at - first :])

    def stop(self) -> None:
        self._started_mono_s = None

    def measure_impedance(self) -> Impedance:
        forehead_ohm, nape_ohm = self.world.electrode_ohm
        return Impedance(forehead_ohm + nape_ohm, forehead_ohm, nape_ohm)

    def self_test(self) -> list[Check]:
        linked = self.world.faults.unplug_sample != 0
        return [Check("link", linked, "simulated, with no wire" if linked else "the simulated cable is out")]

    def close(self) -> None:
        self.stop()

    def _wait_for_samples(self, timeout_s: float) -> int:
        if self._started_mono_s is None:
            raise HardwareError("the simulated amplifier was read while stopped")
        if self._fast:
            return round(CHUNK_S * self.info.rate_hz)
        due_mono_s = self._started_mono_s + self._next_sample / self.world.true_rate_hz
        time.sleep(max(min(due_mono_s + _REAL_TIME_READ_S - time.monotonic(), timeout_s), 0))
        return int(min(max(time.monotonic() - due_mono_s, 0), CHUNK_S) * self.world.true_rate_hz)

    def _counts(self, n: int) -> NDArray[np.int32]:
        counts = np.empty((self.world.n_channels, n), np.int32)
        for row, signal_uv in enumerate(self.world.advance_channels(n)):
            uv_per_count = EEG_UV_PER_COUNT if row == EEG else LOOPBACK_UV_PER_COUNT
            quantise(counts[row], signal_uv, uv_per_count, CLIP_COUNTS)
        return counts.T

    def _blocks(self, first: int, counts: NDArray[np.int32]) -> list[Event]:
        off = self.world.faults.electrode_off_sample
        n_on = len(counts) if off is None else min(max(off - first, 0), len(counts))
        parts = (first, counts[:n_on], False), (first + n_on, counts[n_on:], True)
        return [SampleBlock.from_channels(at, part, lead_off) for at, part, lead_off in parts if len(part)]
