"""The first stage of every examination: ADC counts become filtered EEG, and faulty samples are marked."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp.loops import loops
from dsp.stream.bandpass import BandPass
from dsp.stream.frames import GOOD, LEAD_OFF, LOST, Frame
from dsp.stream.mains import MainsCanceller
from dsp.types import Flags, Floats

EEG_RATE_HZ = 8000
_FLAT_UV = 0.15


class SpoiltShares(NamedTuple):
    """The share of a frame that each fault spoilt."""

    lost: float = 0.0
    lead_off: float = 0.0
    saturated: float = 0.0
    flat: float = 0.0


def is_flat(eeg_uv: Floats) -> bool:
    """Whether a frame is quieter than any baby, or any amplifier with electrodes on it."""
    return _is_below(eeg_uv, _FLAT_UV**2 * len(eeg_uv))


@loops
def _is_below(values: Floats, sum_of_squares: float) -> bool:
    total = 0.0
    for t in range(len(values)):
        total += values[t] * values[t]
    return total < sum_of_squares


@dataclass(frozen=True)
class Conditioning:
    """What the first stage needs to know of the amplifier and the protocol."""

    rate_hz: int
    eeg_uv_per_count: float
    clip_counts: int
    band_hz: tuple[float, float]
    cancel_mains: bool
    is_flat: Callable[[Floats], bool] = is_flat


class Conditioner:
    """For each frame call `filter`, then `cancel_mains`. With `unity_hz`, that frequency keeps its size."""

    def __init__(self, settings: Conditioning, unity_hz: float | None = None) -> None:
        self._settings = settings
        self.stride = settings.rate_hz // EEG_RATE_HZ
        self.bandpass = BandPass(settings.rate_hz, *settings.band_hz, self.stride)
        gain = 1.0 if unity_hz is None else float(abs(self.bandpass.response(np.array([unity_hz]))[0]))
        self._uv_per_count = settings.eeg_uv_per_count / gain
        self._mains = MainsCanceller(EEG_RATE_HZ) if settings.cancel_mains else None

    def filter(self, frame: Frame, raw: NDArray[np.int32]) -> tuple[Floats, Flags | None]:
        """The EEG in µV at EEG_RATE_HZ, from `raw`, which is the frame's EEG column.

        Also the faulty samples at the ADC's rate, a row for each field of SpoiltShares; None if none is.
        """
        eeg_uv, clip_counts = self.bandpass.process(raw, self._uv_per_count), self._settings.clip_counts
        flat = self._settings.is_flat(eeg_uv)
        if not (frame.marked or flat or self.bandpass.largest >= clip_counts):
            return eeg_uv, None
        clipped = (np.abs(raw.astype(np.int64)) >= clip_counts) & (frame.marks == GOOD)
        flat = flat and not (frame.marked or clipped.any())  # the other faults flatten the signal too
        faults = [frame.marks == LOST, frame.marks == LEAD_OFF, clipped, np.full(len(raw), flat)]
        return eeg_uv, np.array(faults)

    def cancel_mains(self, eeg_uv: Floats, bad: Flags | None, clock_ratio: float) -> Floats:
        """The canceller learns nothing from the `bad` samples, which are given at the ADC's rate."""
        if self._mains is None:
            return eeg_uv
        self._mains.rate_hz = EEG_RATE_HZ * clock_ratio
        return self._mains.process(eeg_uv, bad)

    def hum(self) -> tuple[float | None, float | None]:
        """The frequency and size in µV of the mains hum that is being cancelled."""
        return self._mains.hum() if self._mains else (None, None)
