"""The two narrow interfaces to the equipment, and the values that cross them.

Every route delivers two channels on one ADC clock: the EEG, and a loop-back that is the sum of the
currents in both earphones. A route with a loop-back input for each ear adds the two, and also delivers the
right one alone. Signal time is a count of ADC samples from `Amplifier.start`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self

import numpy as np
from numpy.typing import NDArray

EEG, LOOPBACK, RIGHT_LOOPBACK = 0, 1, 2
SOUND_RATE_HZ = 48_000

Render = Callable[[int], NDArray[np.float32]]
"""Gives the next n frames of sound: shape (n, 2), left then right, full scale ±1. Any thread may call it."""


@dataclass(frozen=True)
class AmplifierInfo:
    name: str
    rate_hz: int
    """Nominal, and a multiple of 8000. The true rate is measured from the loop-back."""
    eeg_uv_per_count: float
    loopback_uv_per_count: float
    clip_counts: int
    """A sample of this magnitude or more is saturated."""
    separate_loopbacks: bool = False
    """True promises that every block has `right_loopback`."""


@dataclass(frozen=True)
class SampleBlock:
    """Consecutive samples. A driver starts a new block wherever `lead_off` changes."""

    first_sample: int
    counts: NDArray[np.int32]
    """Shape (n, 2), C-contiguous: columns EEG and LOOPBACK."""
    lead_off: bool = False
    right_loopback: NDArray[np.int32] | None = None
    """Shape (n,): the right ear's share of LOOPBACK, on the same scale. The rest is the left ear's."""

    def channels(self) -> NDArray[np.int32]:
        """`counts`, with `right_loopback` as column RIGHT_LOOPBACK if there is one."""
        return self.counts if self.right_loopback is None else self._three_channels

    @cached_property  # the examination and the recording both ask
    def _three_channels(self) -> NDArray[np.int32]:
        assert self.right_loopback is not None
        channels = np.empty((len(self.counts), 3), self.counts.dtype)
        # Column by column is several times as fast as `column_stack`, which copies two counts at a time.
        channels[:, EEG], channels[:, LOOPBACK] = self.counts[:, EEG], self.counts[:, LOOPBACK]
        channels[:, RIGHT_LOOPBACK] = self.right_loopback
        return channels

    @classmethod
    def from_channels(cls, first_sample: int, channels: NDArray[np.int32], lead_off: bool = False) -> Self:
        """The reverse of `channels`."""
        right = channels[:, RIGHT_LOOPBACK].copy() if channels.shape[1] > RIGHT_LOOPBACK else None
        return cls(first_sample, np.ascontiguousarray(channels[:, :RIGHT_LOOPBACK]), lead_off, right)


@dataclass(frozen=True)
class Gap:
    """Lost or distrusted samples. `n_lost` is at least 1, and an estimate where the route cannot count."""

    first_sample: int
    n_lost: int


Event = SampleBlock | Gap


@dataclass(frozen=True)
class Impedance:
    """Electrode impedances. What the route cannot measure is None; an open lead reads very high."""

    pair_ohm: float | None = None
    positive_ohm: float | None = None
    """The forehead electrode."""
    negative_ohm: float | None = None
    """The nape electrode."""


@dataclass(frozen=True)
class Check:
    """One line of a self-test."""

    name: str
    ok: bool
    detail: str


class Amplifier(Protocol):
    """Connected and configured when made. It can be started and stopped any number of times."""

    @property
    def info(self) -> AmplifierInfo: ...

    def start(self) -> None:
        """Begin streaming, from sample 0."""

    def read(self, timeout_s: float) -> list[Event]:
        """What has arrived, in order, with every sample accounted for by a block or a gap.

        Waits until about 0.1 s of signal is there or the time is up, so the list may be empty.
        Raises LinkLost when the device is gone or has been silent for too long.
        """

    def stop(self) -> None:
        """End streaming. Safe to call at any time, even after LinkLost."""

    def measure_impedance(self) -> Impedance:
        """Only while stopped."""

    def self_test(self) -> list[Check]:
        """Only while stopped."""

    def close(self) -> None: ...


class SoundOutput(Protocol):
    """One continuous stereo stream at SOUND_RATE_HZ, of unknown latency. Start it before the amplifier."""

    def start(self, render: Render) -> None: ...

    def stop(self) -> None:
        """Fall silent. Safe to call at any time."""

    def close(self) -> None: ...


@dataclass(frozen=True)
class Earphones:
    """What a calibration would find. Only a simulated rig knows this of itself. Pairs are (left, right)."""

    full_scale_db_pespl: tuple[float, float]
    """Level in the ear of a digital signal that spans -1 to +1."""
    delay_ms: float
    """From the current in the earphone to the sound in the ear."""
    loopback_uv: tuple[float, float]
    """Loop-back voltage for a digital value of 1."""


@dataclass
class Rig:
    """An amplifier with its sound output. Made by `hal.sources.open_rig`."""

    source: str
    amplifier: Amplifier
    sound: SoundOutput
    simulated: bool = False
    earphones: Earphones | None = None

    def close(self) -> None:
        try:
            self.sound.close()
        finally:
            self.amplifier.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
