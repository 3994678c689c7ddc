"""The modulated tone: playing it, and finding its cycles again in the loop-back."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from dsp.types import Floats

MAX_CLOCK_ERROR = 0.03
_SEARCH_PADDING = 4
_CARRIER_OVER_NOISE = 8.0
_SLIP_CYCLES = 0.08


class TonePlayer:
    """A fully modulated tone in one ear at a time, starting and stopping where its envelope is zero."""

    def __init__(
        self, modulation_hz: float, carrier_hz: float, half_spans: tuple[float, float], rate_hz: int
    ) -> None:
        self._cycles_per_frame = modulation_hz / rate_hz
        self._turns_per_frame = carrier_hz / rate_hz
        self._half_spans = half_spans
        self._cycles = [(0.0, 0.0), (0.0, 0.0)]
        self._next_frame = 0

    def play(self, side: int, from_frame: float) -> None:
        self._cycles[side] = math.ceil(from_frame * self._cycles_per_frame), math.inf

    def silence(self, side: int, from_frame: float) -> None:
        self._cycles[side] = self._cycles[side][0], math.ceil(from_frame * self._cycles_per_frame)

    def render(self, n_frames: int) -> NDArray[np.float32]:
        frames = np.arange(self._next_frame, self._next_frame + n_frames, dtype=np.float64)
        self._next_frame += n_frames
        cycles = frames * self._cycles_per_frame
        tone = np.square(_sine(cycles / 2)) * _sine(frames * self._turns_per_frame)
        sound = np.empty((n_frames, 2), np.float32)
        for side, (first, end) in enumerate(self._cycles):
            sound[:, side] = self._half_spans[side] * tone * ((cycles >= first) & (cycles < end))
        return sound


def _sine(turns: Floats) -> NDArray[np.float32]:
    return np.sin(2 * np.pi * (turns - np.floor(turns)), dtype=np.float32)


@dataclass(frozen=True)
class ToneMeasurement:
    """The tone in a stretch of samples."""

    half_span: float
    """In counts, with the converter's droop undone."""
    clock_ratio: float
    """The ADC's true rate over its nominal one."""
    trough: float
    """Samples from the stretch's start to the zero of the envelope nearest its middle."""


class ToneFinder:
    """The carrier gives the clock, and the sidebands' phases against it give the envelope's.

    Each stretch is judged by itself, so a gap of unknown length leaves nothing to recover from.
    """

    def __init__(self, modulation_hz: float, carrier_hz: float, rate_hz: int, n_samples: int) -> None:
        self._modulation, self._carrier = modulation_hz / rate_hz, carrier_hz / rate_hz
        self._window = np.hanning(n_samples)
        self._from_middle = np.arange(n_samples) - n_samples / 2
        self._n_padded = _SEARCH_PADDING * n_samples
        reach_hz = MAX_CLOCK_ERROR * carrier_hz + 1
        self._search, self._surround = (
            slice(*(round((carrier_hz + sign * hz) / rate_hz * self._n_padded) for sign in (-1, 1)))
            for hz in (reach_hz, 200)
        )

    def find(self, counts: Floats, bad: NDArray[np.bool_]) -> ToneMeasurement | None:
        window = np.where(bad, 0, self._window)
        weight = window.sum()
        if weight < 0.5 * self._window.sum():
            return None
        weighted = window * (counts - window @ counts / weight)
        spectrum = np.abs(fft.rfft(weighted, self._n_padded))
        peak = self._search.start + int(np.argmax(spectrum[self._search]))
        before, top, after = spectrum[peak - 1 : peak + 2]
        if top <= max(_CARRIER_OVER_NOISE * np.median(spectrum[self._surround]), before, after):
            return None
        carrier = (peak + 0.5 * (before - after) / (before - 2 * top + after)) / self._n_padded
        modulation = self._modulation * carrier / self._carrier
        baseband = weighted * np.exp(-2j * np.pi * carrier * self._from_middle)
        turns = np.exp(2j * np.pi * modulation * self._from_middle)
        middle = baseband.sum()
        lower, upper = (baseband * turns).sum() / middle, (baseband * turns.conj()).sum() / middle
        envelope = -(upper + lower.conjugate())  # of size 1 at full modulation, and phase 0 at a trough
        if not 0.7 < abs(envelope) < 1.3:
            return None
        return ToneMeasurement(
            half_span=float(4 * abs(middle) / weight / np.sinc(carrier) ** 3),
            clock_ratio=float(self._carrier / carrier),
            trough=float(len(counts) / 2 - np.angle(envelope) / (2 * np.pi * modulation)),
        )


class CycleClock:
    """Smooths measurements into a grid of modulation cycles on the ADC's clock."""

    def __init__(self, nominal_period: float) -> None:
        self._nominal_period = nominal_period
        self._trough: float | None = None
        self._count = 0
        self.ratio = 1.0

    @property
    def period(self) -> float:
        return self._nominal_period * self.ratio

    @property
    def found(self) -> bool:
        return self._trough is not None

    def follow(self, trough: float, ratio: float) -> bool:
        """Take a measurement. False if it is not where the grid expected it; the grid then starts afresh."""
        expected = self.nearest(trough)
        if self._trough is None or abs(trough - expected) > _SLIP_CYCLES * self.period:
            self._trough, self.ratio, self._count = trough, ratio, 1
            return False
        self._count += 1
        self._trough = expected + (trough - expected) / min(self._count, 4)
        self.ratio += (ratio - self.ratio) / min(self._count, 32)
        return True

    def nearest(self, sample: float) -> float:
        """The trough nearest a sample."""
        if self._trough is None:
            return sample
        return self._trough + round((sample - self._trough) / self.period) * self.period
