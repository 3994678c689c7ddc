"""Clicks and chirps, scaled to a peak-to-peak amplitude of 2."""

from dataclasses import dataclass

import numpy as np

from dsp.errors import SignalError
from dsp.types import Floats

CLICK_S = 100e-6
CHIRP_BANDS_HZ = {
    "chirp": (100.0, 10_000.0),
    # The four band chirps of Schubert and others, table I.
    "chirp1": (108.0, 490.0),
    "chirp2": (495.0, 1135.0),
    "chirp3": (1230.0, 2600.0),
    "chirp4": (2950.0, 10_500.0),
}


@dataclass(frozen=True)
class Waveform:
    samples: Floats
    anchor: int
    """The index of latency zero: a click's first sample, or a chirp's highest frequency."""

    def __eq__(self, other: object) -> bool:
        """By value, so that what is worked out from a waveform can be kept for the next screening."""
        if not isinstance(other, Waveform):
            return NotImplemented
        return self.anchor == other.anchor and np.array_equal(self.samples, other.samples)

    def __hash__(self) -> int:
        return hash((self.anchor, len(self.samples)))


def cochlear_delay_s(frequency_hz: Floats) -> Floats:
    """Travel time to a frequency's place in the cochlea, from de Boer's model."""
    return (17.97 * (1 + frequency_hz / 165.4) ** -1.088 - 0.094) / 1000


def waveform(kind: str, rate_hz: int) -> Waveform:
    if kind == "click":
        return Waveform(np.full(max(1, round(CLICK_S * rate_hz)), 2.0), 0)
    if kind not in CHIRP_BANDS_HZ:
        raise SignalError(f"no stimulus {kind!r}: choose click or one of {', '.join(CHIRP_BANDS_HZ)}")
    samples = _chirp(*CHIRP_BANDS_HZ[kind], rate_hz)
    return Waveform(samples, len(samples) - 1)


def _chirp(low_hz: float, high_hz: float, rate_hz: int) -> Floats:
    """A rising chirp with a flat spectrum whose frequencies all reach their places at once."""
    if rate_hz <= 2 * high_hz:
        raise SignalError(f"a chirp up to {high_hz:g} Hz needs a sample rate above {2 * high_hz:g} Hz")
    frequency_hz = np.geomspace(low_hz, high_hz, 4000)
    delay_s = cochlear_delay_s(frequency_hz)
    time_s = delay_s[-1] - delay_s  # rises to 0 at the highest frequency
    cycles = np.r_[0, np.cumsum(np.diff(time_s) * (frequency_hz[1:] + frequency_hz[:-1]) / 2)]
    envelope = np.sqrt(np.gradient(frequency_hz, time_s))
    # It ends on a zero crossing and fades in over a quarter cycle, so neither end clicks.
    at_s = np.arange(-int(-time_s[0] * rate_hz), 1) / rate_hz
    elapsed = np.interp(at_s, time_s, cycles)
    fade_in = np.sin(2 * np.pi * np.minimum(elapsed - elapsed[0], 0.25)) ** 2
    samples = fade_in * np.interp(at_s, time_s, envelope) * np.sin(2 * np.pi * (elapsed - cycles[-1]))
    return 2 * samples / np.ptp(samples)
