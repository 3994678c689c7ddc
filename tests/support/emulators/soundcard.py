"""A duplex PortAudio stream with a simulated baby between its output and its input.

There is no thread: the driver's real callback is called when the card is told to run.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Self

import numpy as np
from scipy.signal import firwin, lfilter

from hal.alsa.driver import DuplexCard, Wiring
from hal.interface import SOUND_RATE_HZ, Event, Rig
from hal.sim.world import World
from hal.sound import BLOCK_FRAMES, Frames

WIRING = Wiring(full_scale_uv=20_000, loopback_full_scale_uv=500_000)
PRIMING_BLOCKS = 15
"""0.3 s of output is asked for before there is any input, since the world listens that far ahead."""


class EmulatedCard:
    """A block with any of the world's lost samples is an xrun. `swapped` crosses the inputs."""

    def __init__(self, world: World, *, swapped: bool = False) -> None:
        if world.true_rate_hz != world.rate_hz:
            raise ValueError("a duplex card plays and records on one clock: the world needs clock_ppm=0")
        self.world = world
        self.active = False
        self._swapped = swapped
        self._factor = SOUND_RATE_HZ // world.rate_hz
        # The delay of this filter is the 30 frames by which the driver's first sample is late.
        self._taps = self._factor * firwin(61, 1 / self._factor, window=("kaiser", 8))
        self._callback: Callable[..., None] = lambda *_: None
        self._sample = 0
        self._flag_next = False
        self._played: Frames = np.zeros((0, 2), np.float32)
        self._state = np.zeros((2, len(self._taps) - 1))

    def open(self, callback: Callable[..., None]) -> Self:
        self._callback = callback
        return self

    def start(self) -> None:
        self._sample, self._played, self._state = 0, self._played[:0], 0 * self._state
        self.world.sound.start(self._heard)
        self.world.restart()
        self.active = True

    def close(self) -> None:
        self.active = False

    def run(self, seconds: float) -> None:
        if self.active and not self._sample:
            for _ in range(PRIMING_BLOCKS):
                self._exchange(np.zeros((BLOCK_FRAMES, 2), np.float32), xrun=True)
        n, faults = BLOCK_FRAMES // self._factor, self.world.faults
        for _ in range(round(seconds * SOUND_RATE_HZ / BLOCK_FRAMES)):
            if faults.unplug_sample is not None and self._sample + n > faults.unplug_sample:
                self.active = False
            if not self.active:
                return
            spaced = np.zeros((2, BLOCK_FRAMES))
            spaced[:, :: self._factor] = self.world.advance(n)
            input_uv, self._state = lfilter(self._taps, 1, spaced, zi=self._state)
            frames = (input_uv.T / [WIRING.full_scale_uv, WIRING.loopback_full_scale_uv]).clip(-1, 1)
            frames = frames.astype(np.float32)[:, :: -1 if self._swapped else 1]
            xrun = bool(faults.lost_between(self._sample, self._sample + n))
            self._exchange(frames * (not xrun), xrun)
            self._sample += n

    def underrun(self, seconds: float) -> None:
        """The callback came late: for so long nothing is played or captured, and the sound slips."""
        n_frames = round(seconds * self.world.rate_hz) * self._factor
        self._played = np.concatenate([self._played, np.zeros((n_frames, 2), np.float32)])
        self.world.advance(n_frames // self._factor)
        self._sample += n_frames // self._factor
        self._flag_next = True

    def _exchange(self, frames: Frames, xrun: bool) -> None:
        out = np.full((BLOCK_FRAMES, 2), 0.9, np.float32)  # the buffer is not cleared for the callback
        times = SimpleNamespace(inputBufferAdcTime=1234.5 + self._sample / self.world.rate_hz)
        self._callback(frames, out, BLOCK_FRAMES, times, xrun or self._flag_next)
        self._flag_next = False
        self._played = np.concatenate([self._played, out])

    def _heard(self, n: int) -> Frames:
        frames, self._played = self._played[:n], self._played[n:]
        return frames


class _RunningCard(DuplexCard):
    """The real driver. Each read first lets the card run for as long as it would have waited."""

    def __init__(self, card: EmulatedCard, wiring: Wiring) -> None:
        self._card = card
        super().__init__("emulator", wiring, card.open, silence_s=60)

    def read(self, timeout_s: float) -> list[Event]:
        self._card.run(0.1)
        return super().read(0)


def emulated_alsa_rig(card: EmulatedCard, wiring: Wiring = WIRING) -> Rig:
    driver = _RunningCard(card, wiring)
    return Rig("alsa:emulator", driver, driver.sound, simulated=True, earphones=card.world.earphones)
