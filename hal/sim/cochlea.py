"""What a sound is to the inner ear: its kind, its level, and the moment it sets the nerve off."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from hal.interface import SOUND_RATE_HZ
from hal.sim.converter import Signal

FULL_SCALE_DB_PESPL = 112.0
"""Of the simulated earphones."""
CLICK_ZERO_DB_PESPL, CHIRP_ZERO_DB_PESPL, TONE_ZERO_DB_PESPL = 35.5, 31.5, 5.5
REFERENCE_DB_NHL = 35.0
THRESHOLD_DB_NHL = 10.0
REFERENCE_HALF_SPAN = 10 ** ((REFERENCE_DB_NHL + CHIRP_ZERO_DB_PESPL - FULL_SCALE_DB_PESPL) / 20)
"""Digital, of a chirp at 35 dB nHL."""

_RECRUITED_DB_NHL = 90.0
_CLICK_SIZE = 0.6
_LONGEST_CLICK_FRAMES = 24
_LOWEST_HZ, _HIGHEST_HZ = 100.0, 10_000.0


@dataclass(frozen=True)
class Transient:
    span: float
    """Digital, peak to peak."""
    zero_db_pespl: float
    size: float
    """Of its response, against that to a broadband chirp of the same dB nHL."""
    moment: int
    """Frames from its start to where the response's latency counts from."""
    excitation: float
    """The peak of `excitation`."""


def level_db_nhl(span: float, zero_db_pespl: float) -> float:
    return FULL_SCALE_DB_PESPL + 20 * float(np.log10(max(span, 1e-30) / 2)) - zero_db_pespl


def recruited(db_nhl: float, loss_db: float) -> float:
    """The level that a healthy cochlea would find as loud. A damaged one catches up by 90 dB nHL."""
    span_db = _RECRUITED_DB_NHL - THRESHOLD_DB_NHL
    if loss_db >= span_db:
        return db_nhl - loss_db
    return db_nhl - loss_db * max(_RECRUITED_DB_NHL - db_nhl, 0) / (span_db - loss_db)


def growth(db_nhl: float) -> float:
    """Response size against that at 35 dB nHL."""
    return (max(db_nhl - THRESHOLD_DB_NHL, 0) / (REFERENCE_DB_NHL - THRESHOLD_DB_NHL)) ** 0.7


def lag_ms(db_nhl: float) -> float:
    """Latency beyond that at 35 dB nHL: 1.6 ms more at 15 dB, 1.4 ms less at 70 dB."""
    return 2.4 * float(np.expm1((REFERENCE_DB_NHL - db_nhl) / 40))


@lru_cache(maxsize=8)
def _travel(length: int) -> NDArray[np.complex64]:
    """The travelling wave (de Boer's delay, less that of 10 kHz) as a filter that gives analytic signals."""
    frequency_hz = np.fft.rfftfreq(length, 1 / SOUND_RATE_HZ)
    delay_s = 17.97e-3 * (1 + np.clip(frequency_hz, _LOWEST_HZ, _HIGHEST_HZ) / 165.4) ** -1.088
    delay_s -= delay_s[-1]
    cycles = (np.cumsum(delay_s) - delay_s / 2) * frequency_hz[1]
    return (2 * np.exp(-2j * np.pi * cycles)).astype(np.complex64)


def travelling_wave() -> Signal:
    """Its impulse response."""
    return np.fft.irfft(_travel(4096)).astype(np.float32)


def excitation(sound: Signal) -> Signal:
    """The envelope of all places along the cochlea firing together. A rising chirp makes one sharp peak."""
    length = 1 << (sound.size + 1024).bit_length()
    return np.abs(np.fft.ifft(np.fft.rfft(sound, length) * _travel(length), length))


def identify(burst: Signal) -> Transient:
    """Judge one burst of sound that has silence on both sides."""
    span = float(max(burst.max(), 0) - min(burst.min(), 0))
    envelope = excitation(burst)
    moment = int(np.argmax(envelope[: burst.size + 512]))
    peak = float(envelope[moment])
    if burst.size <= _LONGEST_CLICK_FRAMES and (burst.min() >= 0 or burst.max() <= 0):
        return Transient(span, CLICK_ZERO_DB_PESPL, _CLICK_SIZE, 0, peak)

    spectrum = np.abs(np.fft.rfft(burst, envelope.size))
    synchrony = peak / max(2 * float(spectrum.sum()) / envelope.size, 1e-30)
    band_hz = np.flatnonzero(spectrum >= 0.4 * spectrum.max())[[0, -1]] * SOUND_RATE_HZ / envelope.size
    low_hz, high_hz = np.clip(band_hz, _LOWEST_HZ, _HIGHEST_HZ)
    share = float(np.log(high_hz / low_hz) / np.log(_HIGHEST_HZ / _LOWEST_HZ))
    # A chirp that drives most of the cochlea nearly in step has the full size.
    size = min(share / 0.75, 1) ** 0.5 * min(synchrony / 0.7, 1)
    return Transient(span, CHIRP_ZERO_DB_PESPL, size, moment, peak)


def ideal_chirp() -> Transient:
    return identify(ideal_chirp_sound())


def ideal_chirp_sound() -> Signal:
    """The flat broadband chirp that this cochlea answers best."""
    length = 4096
    frequency_hz = np.fft.rfftfreq(length, 1 / SOUND_RATE_HZ)
    in_band = (frequency_hz >= _LOWEST_HZ) & (frequency_hz <= _HIGHEST_HZ)
    return np.roll(np.fft.irfft(np.conj(_travel(length)) * in_band), 640)[:768].astype(np.float32)
