"""The ADS1299 as a signal path: its third-order sinc filter, its aliasing and its noise."""

from collections.abc import Iterator
from functools import cache, lru_cache
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from hal.interface import SOUND_RATE_HZ
from wavefive_base.kernels import kernel

Signal = NDArray[np.float32]

EEG_NOISE_UV = {16_000: 1.66, 8_000: 0.80}
LOOPBACK_NOISE_UV = {16_000: 21.70, 8_000: 6.93}
"""Typical rms noise by sample rate, at gain 24 and gain 1 (datasheet SBAS499C)."""

DELAY_SAMPLES = 1.5
TAPS = 32
_PHASES = 512

# White noise that has passed the sinc filter and been sampled has the autocorrelation (66, 26, 1).
# These taps are its minimum-phase factor.
_NOISE_TAPS = np.array([1.0, 0.473672, 0.018556])
_NOISE_TAPS /= np.linalg.norm(_NOISE_TAPS)


def sinc3_gain(frequency_hz: NDArray[np.float64], rate_hz: float) -> NDArray[np.float64]:
    return np.sinc(frequency_hz / rate_hz) ** 3


def noise_shape(frequency_hz: NDArray[np.float64], rate_hz: float) -> NDArray[np.float64]:
    """Power spectrum of the converter's own noise, with a mean of 1 from zero to half the rate."""
    angle = 2 * np.pi * frequency_hz / rate_hz
    return (66 + 52 * np.cos(angle) + 2 * np.cos(2 * angle)) / 66


@cache
def _quantiles() -> Signal:
    quantiles = np.array([NormalDist().inv_cdf((i + 0.5) / (1 << 12)) for i in range(1 << 12)])
    return (quantiles / quantiles.std()).astype(np.float32)


def gaussian(rng: np.random.Generator, n: int) -> Signal:
    """Standard normal values from 4096 quantiles: far faster than NumPy's, and meant to be summed."""
    values = np.empty(n, np.float32)
    look_up(values, _quantiles(), rng.bit_generator.random_raw((n + 3) // 4).view(np.uint16))
    return values


@kernel(_nrt=False)
def look_up(out: Signal, table: Signal, bits: NDArray[np.uint16]) -> None:
    """The entry for the top 12 of each 16 bits."""
    for i in range(out.size):
        out[i] = table[np.uint64(bits[i] >> 4)]


def loopback_noise(rate_hz: int, chunk: int, rng: np.random.Generator) -> Iterator[Signal]:
    taps = (_NOISE_TAPS * LOOPBACK_NOISE_UV[rate_hz]).astype(np.float32)
    white = gaussian(rng, chunk + 2)
    while True:
        coloured = np.empty(chunk, np.float32)
        colour(coloured, white, taps)
        yield coloured
        white[:2] = white[-2:]
        white[2:] = gaussian(rng, chunk)


@kernel(_nrt=False)
def colour(out: Signal, white: Signal, taps: Signal) -> None:
    """Filter with three taps. `white` is two samples longer than `out`."""
    now, last, before = taps[0], taps[1], taps[2]
    for i in range(out.size):
        out[i] = now * white[i + 2] + last * white[i + 1] + before * white[i]


@kernel(_nrt=False)
def mix(out: Signal, left: Signal, right: Signal, gains: Signal) -> None:
    left_gain, right_gain = gains[0], gains[1]
    for i in range(out.size):
        out[i] = left_gain * left[i] + right_gain * right[i]


@kernel(_nrt=False)
def quantise(out: NDArray[np.int32], signal_uv: Signal, uv_per_count: float, clip_counts: int) -> None:
    scale, low, high = np.float32(uv_per_count), np.float32(-clip_counts - 1), np.float32(clip_counts)
    for i in range(out.size):
        out[i] = min(max(np.rint(signal_uv[i] / scale), low), high)


@lru_cache(maxsize=64)
def _taps(rate_hz: int) -> Signal:
    """The sound card's reconstruction filter and the sinc filter as one, for each fraction of a frame."""
    frequency_hz = np.arange(250.0, 28_000, 500)
    reconstruction = np.cos(np.pi / 2 * np.clip((frequency_hz - 16_000) / 12_000, 0, 1)) ** 2
    gain = sinc3_gain(frequency_hz, rate_hz) * reconstruction
    phase = 2j * np.pi * frequency_hz / SOUND_RATE_HZ
    fractions = np.exp(np.outer((np.arange(_PHASES) + 0.5) / _PHASES, phase))
    taps = ((fractions * gain) @ np.exp(np.outer(phase, TAPS // 2 - 1 - np.arange(TAPS)))).real
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)


def _rate_of(step: float) -> int:
    """The filter follows the converter's true clock, to the nearest 10 Hz so that babies can share taps."""
    return 10 * round(SOUND_RATE_HZ / step / 10)


def convert(a: Signal, b: Signal, c: Signal, first: float, step: float, n: int) -> Signal:
    """Sample three sound-rate signals at the positions `first + step * arange(n)`; shape (3, n).

    There is no other anti-aliasing filter, as on the chip. The delay is left to the caller.
    """
    if first < TAPS // 2 or first + step * (n - 1) + TAPS // 2 + 1 > min(a.size, b.size, c.size):
        raise ValueError("the signals do not cover the filter's span")
    out = np.empty((3, n), np.float32)
    _convert(out, a, b, c, first, step, _taps(_rate_of(step)))
    return out


@kernel(_nrt=False, fastmath=True)
def _convert(out: Signal, a: Signal, b: Signal, c: Signal, first: float, step: float, taps: Signal) -> None:
    width = np.uint64(taps.shape[1])  # unsigned indices spare the wrap-around checks that stop vectorising
    for i in range(out.shape[1]):
        fine = np.uint64((first + step * i) * _PHASES)
        start = fine // np.uint64(_PHASES) - np.uint64(TAPS // 2 - 1)
        row = fine % np.uint64(_PHASES)
        sum_a = sum_b = sum_c = np.float32(0)
        for k in range(width):
            sum_a += taps[row, k] * a[start + k]
            sum_b += taps[row, k] * b[start + k]
            sum_c += taps[row, k] * c[start + k]
        out[0, i] = sum_a
        out[1, i] = sum_b
        out[2, i] = sum_c
