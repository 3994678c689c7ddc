"""Noise beyond the reference population, chosen to fool a detector. Chunks are those of `background`."""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from hal.sim.background import CHUNK_S, chunk_samples
from hal.sim.converter import Signal
from hal.sim.options import Options

_TAIL_PIECES = 125
"""Heavy tails: the scale is drawn afresh so many times in a chunk, that is every 2 ms."""
_SPIKES_PER_S = 100
_SPIKE_S = 0.002


def gains(options: Options, rng: np.random.Generator) -> list[Iterator[Signal]]:
    """What multiplies the noise."""
    parts: list[Iterator[Signal]] = []
    if options.tail_df is not None:
        parts.append(_heavy_tails(options.tail_df, options.rate, rng))
    if (step_s := options.step_s) is not None:
        parts.append(_gate(t // step_s % 2 == 1, options.step_gain) for t in _times_s(options.rate))
    if (from_s := options.noisy_from_s) is not None:
        to_s = options.noisy_to_s or np.inf
        parts.append(_gate((t >= from_s) & (t < to_s), options.noisy_gain) for t in _times_s(options.rate))
    return parts


def additions(
    options: Options, noise_uv: float, sound_rate_hz: float, rng: np.random.Generator
) -> list[Iterator[Signal]]:
    """What adds to the noise. `sound_rate_hz` is the ADC's rate by the sound card's clock."""
    parts: list[Iterator[Signal]] = []
    tone_phase, pulse_phase = rng.uniform(size=2)
    if options.tone_uv:
        tone_hz = options.tone_hz or options.tone_harmonic * options.slot_rate_hz
        parts.append(
            options.tone_uv * np.sin(2 * np.pi * ((tone_hz * t + tone_phase) % 1), dtype=np.float32)
            for t in _times_s(options.rate, sound_rate_hz)
        )
    if options.pulse_uv:
        parts.append(_pulses(options, sound_rate_hz, pulse_phase))
    if options.skew:
        parts.append(_spikes(options.skew * noise_uv, options.rate, rng))
    return parts


def _times_s(rate_hz: int, clock_hz: float | None = None) -> Iterator[NDArray[np.float64]]:
    chunk = chunk_samples(rate_hz)
    for first in itertools.count(0, chunk):
        yield np.arange(first, first + chunk) / (clock_hz or rate_hz)


def _gate(on: NDArray[np.bool_], gain: float) -> Signal:
    return np.where(on, np.float32(gain), np.float32(1))


def _heavy_tails(degrees: float, rate_hz: int, rng: np.random.Generator) -> Iterator[Signal]:
    """Gaussian noise times this follows Student's t."""
    while True:
        scales = np.sqrt(degrees / rng.chisquare(degrees, _TAIL_PIECES)).astype(np.float32)
        yield np.repeat(scales, chunk_samples(rate_hz) // _TAIL_PIECES)


def _pulses(options: Options, sound_rate_hz: float, phase: float) -> Iterator[Signal]:
    """One cycle of a sine per pulse, peak then trough, which is what wave V looks like."""
    pulse_hz = options.pulse_hz or options.slot_rate_hz
    for t in _times_s(options.rate, sound_rate_hz):
        through = ((pulse_hz * t + phase) % 1).astype(np.float32) * (1000 / pulse_hz / options.pulse_ms)
        yield np.where(through < 1, options.pulse_uv * np.sin(2 * np.pi * through), np.float32(0))


def _spikes(rms_uv: float, rate_hz: int, rng: np.random.Generator) -> Iterator[Signal]:
    """Spikes of one sign at random times, with exponentially distributed sizes."""
    chunk = chunk_samples(rate_hz)
    spike = np.hanning(round(_SPIKE_S * rate_hz))
    spike_uv = spike * rms_uv / np.sqrt(2 * _SPIKES_PER_S / rate_hz * np.sum(spike**2))
    pending_uv = np.zeros(chunk + spike.size, np.float32)
    while True:
        for at in rng.integers(chunk, size=rng.poisson(_SPIKES_PER_S * CHUNK_S)):
            pending_uv[at : at + spike.size] += rng.exponential() * spike_uv
        yield pending_uv[:chunk]
        pending_uv = np.concatenate([pending_uv[chunk:], np.zeros(chunk, np.float32)])
