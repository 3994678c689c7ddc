"""The EEG that has nothing to do with the sound. Each part is an endless iterator of equal chunks, in µV.

The steady noise has three parts, whose shares are taken at 50-1500 Hz:

    amplifier  white through the sinc filter, at the datasheet's level, and at most 80 % of the whole
    muscle     f² / ((f² + a²)(f² + b²)²), with a of 40-80 Hz and b of 150-400 Hz; 20 to 80 % of the rest
    EEG        1/f from 1 Hz up, or as steep as 1/f² in term and preterm babies; the remainder

The muscle's hump covers the response's own band, and the amplifier's floor limits what whitening can gain.

The drawn level is multiplied by a log-normal wander (σ(log) 0.35, time constant 1 s), and by bursts of 5 to
20 times that last 0.1 to 0.9 s and fill 5 % of the time. So the long-run rms is about 3.5 times that level.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy import fft
from numpy.typing import NDArray

from hal.sim.converter import EEG_NOISE_UV, Signal, gaussian, noise_shape, sinc3_gain
from hal.sim.options import Options
from hal.sim.population import Baby
from hal.sim.waveform_file import FILE_RATE_HZ

CHUNK_S = 0.25
BAND_HZ = (50, 1500)
LONGEST_NOISE_FILE_S = 3600

_LARGEST_AMPLIFIER_SHARE = 0.8
_KNOTS = 50
"""The level is set so many times in a chunk, and joined by straight lines."""
_WANDER_S = 1.0
_BURST_S = (0.1, 0.9)
_AWAKE_BURST_SHARE = 0.2
_WAKING_S = 2.0
_MAINS_TABLE = 1 << 14
_MAINS_DRIFT_S = 10.0
# P, Q, R, S and T: time in ms, size, Gaussian width in ms.
_HEARTBEAT = ((45, 0.1, 14), (122, -0.15, 4), (138, 1.0, 6), (154, -0.4, 5), (290, 0.2, 30))


def chunk_samples(rate_hz: int) -> int:
    return round(rate_hz * CHUNK_S)


def spectrum(baby: Baby, frequency_hz: NDArray[np.float64], rate_hz: int) -> NDArray[np.float64]:
    """The background's power in evenly spaced bins; those in BAND_HZ sum to `noise_uv` squared."""
    band = (frequency_hz >= BAND_HZ[0]) & (frequency_hz <= BAND_HZ[1])
    droop = sinc3_gain(frequency_hz, rate_hz) ** 2
    square_hz = frequency_hz**2
    low_hz, high_hz = baby.muscle_corners_hz
    eeg = droop / np.maximum(frequency_hz, 1) ** baby.eeg_slope
    muscle = droop * square_hz / ((square_hz + low_hz**2) * (square_hz + high_hz**2) ** 2)
    body = (1 - baby.muscle_share) * eeg / eeg[band].sum() + baby.muscle_share * muscle / muscle[band].sum()
    amplifier = noise_shape(frequency_hz, rate_hz) * EEG_NOISE_UV[rate_hz] ** 2 / frequency_hz.size
    amplifier *= min(1, _LARGEST_AMPLIFIER_SHARE * baby.noise_uv**2 / amplifier[band].sum())
    return amplifier + body * (baby.noise_uv**2 - amplifier[band].sum())


def steady_noise(baby: Baby, rate_hz: int, rng: np.random.Generator) -> Iterator[Signal]:
    """Gaussian noise of the baby's spectrum: independent frames, overlapped under a sine window."""
    chunk = chunk_samples(rate_hz)
    frequency_hz = np.asarray(fft.rfftfreq(2 * chunk, 1 / rate_hz), np.float64)
    gain = (chunk * np.sqrt(spectrum(baby, frequency_hz, rate_hz))).astype(np.float32)
    window = np.sin(np.pi * (np.arange(2 * chunk) + 0.5) / (2 * chunk)).astype(np.float32)
    frames = (
        window * fft.irfft(gain * gaussian(rng, 2 * gain.size).view(np.complex64)) for _ in itertools.count()
    )
    for earlier, later in itertools.pairwise(frames):
        yield np.asarray(earlier[chunk:] + later[:chunk], np.float32)


def waking(baby: Baby, options: Options, rng: np.random.Generator) -> Iterator[Signal]:
    """The muscle noise of a baby who is awake, with bursts of its own. It comes and goes over two seconds."""
    chunk = chunk_samples(options.rate)
    tense = replace(baby, noise_uv=baby.noise_uv * math.sqrt(options.wake_gain**2 - 1), muscle_share=1.0)
    noise_rng, level_rng = rng.spawn(2)
    noise = steady_noise(tense, options.rate, noise_rng)
    gains = level(replace(options, burst_share=_AWAKE_BURST_SHARE), level_rng)
    for first in itertools.count(0, chunk):
        time_s = np.arange(first, first + chunk) / options.rate
        inside_s = np.minimum(time_s - (options.wake_s or 0), (options.wake_to_s or np.inf) - time_s)
        awake = np.clip(inside_s / _WAKING_S, 0, 1).astype(np.float32)
        yield awake * next(noise) * next(gains) if awake.any() else awake


def level(options: Options, rng: np.random.Generator) -> Iterator[Signal]:
    """What multiplies the steady noise: a log-normal wander with a median of 1, and bursts."""
    ramp = np.linspace(0, 1, chunk_samples(options.rate) // _KNOTS, endpoint=False, dtype=np.float32)
    joins = np.stack([1 - ramp, ramp])
    wander_rng, burst_rng = rng.spawn(2)
    knots = np.empty((_KNOTS, 2), np.float32)
    last = None
    for drift, burst in zip(_drift(wander_rng), _bursts(options.burst_share, burst_rng), strict=True):
        knots[:, 1] = np.exp(options.wander * drift) * burst
        knots[1:, 0] = knots[:-1, 1]
        knots[0, 0] = knots[0, 1] if last is None else last
        last = knots[-1, 1]
        yield (knots @ joins).ravel()


def _drift(rng: np.random.Generator) -> Iterator[NDArray[np.float64]]:
    """An Ornstein-Uhlenbeck process of unit variance, at the knots."""
    keep = math.exp(-CHUNK_S / _KNOTS / _WANDER_S)
    decay = keep ** np.arange(1, _KNOTS + 1)
    kicks = math.sqrt(1 - keep**2) / decay
    value = rng.standard_normal()
    while True:
        values = decay * (value + np.cumsum(kicks * rng.standard_normal(_KNOTS)))
        value = values[-1]
        yield values


def _bursts(share: float, rng: np.random.Generator) -> Iterator[NDArray[np.float64]]:
    """1 in calm and 5 to 20 in a burst, at the knots."""
    knots_per_s = _KNOTS / CHUNK_S
    mean_calm_s = sum(_BURST_S) / 2 * (1 - share) / max(share, 1e-9)
    bursting = rng.uniform() < share
    values, filled = np.empty(_KNOTS), 0
    while True:
        seconds = rng.uniform(*_BURST_S) if bursting else rng.exponential(mean_calm_s)
        gain, left = rng.uniform(5, 20) if bursting else 1.0, round(seconds * knots_per_s)
        while left:
            count = min(left, _KNOTS - filled)
            values[filled : filled + count] = gain
            filled, left = filled + count, left - count
            if filled == _KNOTS:
                yield values
                filled = 0
        bursting = not bursting


def looped(samples_uv: Signal, rate_hz: int, rng: np.random.Generator) -> Iterator[Signal]:
    """A noise file from a random start. At 8 kSPS it passes (1, 3, 3, 1), as the slower sinc filter does."""
    chunk, stride = chunk_samples(rate_hz), FILE_RATE_HZ // rate_hz
    at = int(rng.integers(samples_uv.size))
    while True:
        piece = samples_uv[np.arange(at, at + stride * chunk + 3) % samples_uv.size]
        at = (at + stride * chunk) % samples_uv.size
        if stride == 1:
            yield piece[:chunk]
        else:
            yield np.convolve(piece, np.array([1, 3, 3, 1], np.float32) / 8, "valid")[::2].astype(np.float32)


def heartbeat(baby: Baby, rate_hz: int, true_rate_hz: float, rng: np.random.Generator) -> Iterator[Signal]:
    chunk = chunk_samples(rate_hz)
    time_ms = np.arange(0, 420, 1000 / true_rate_hz, dtype=np.float32)
    beat = np.zeros_like(time_ms)
    for at_ms, size, width_ms in _HEARTBEAT:
        beat += size * np.exp(-0.5 * np.minimum(((time_ms - at_ms) / width_ms) ** 2, 60))
    beat_uv = (beat * baby.heart_uv / np.ptp(beat)).astype(np.float32)
    period = 60 / baby.heart_per_min * true_rate_hz
    pending_uv = np.zeros(chunk + beat_uv.size, np.float32)
    due = rng.uniform(0, period)
    while True:
        while due < chunk:
            pending_uv[int(due) :][: beat_uv.size] += beat_uv
            due += period * rng.lognormal(0, 0.03)
        yield pending_uv[:chunk]
        pending_uv = np.concatenate([pending_uv[chunk:], np.zeros(chunk, np.float32)])
        due -= chunk


def mains(baby: Baby, options: Options, true_rate_hz: float, rng: np.random.Generator) -> Iterator[Signal]:
    """Hum and its harmonics. The frequency wanders by `mains_drift_hz` rms over about ten seconds."""
    chunk = chunk_samples(options.rate)
    order = np.arange(1, baby.mains_harmonics.size + 1, dtype=np.float64)
    lines_uv = baby.mains_uv * baby.mains_harmonics * sinc3_gain(order * baby.mains_hz, true_rate_hz)
    cycle_uv = fft.irfft(np.r_[0, lines_uv] * _MAINS_TABLE / 2, _MAINS_TABLE).astype(np.float32)
    keep = math.exp(-CHUNK_S / _MAINS_DRIFT_S)
    steps = np.arange(chunk) * (_MAINS_TABLE / true_rate_hz)
    phase, drift = rng.uniform(0, _MAINS_TABLE), rng.standard_normal()
    while True:
        frequency_hz = baby.mains_hz + options.mains_drift_hz * drift
        yield cycle_uv.take((phase + frequency_hz * steps).astype(np.intp) & (_MAINS_TABLE - 1))
        phase = (phase + frequency_hz * chunk * steps[1]) % _MAINS_TABLE
        drift = keep * drift + math.sqrt(1 - keep**2) * rng.standard_normal()
