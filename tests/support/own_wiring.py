"""Earphones, a loop-back and two ears that share nothing with the simulator, for `wavefive.Screening`."""

from unittest.mock import patch

import numpy as np
from scipy.signal import butter, fftconvolve, lfilter, resample_poly

import wavefive
from device.exam import chains
from dsp.stimulus import waveform

SOUND = np.eye(2)
MONO = np.full((2, 2), 0.5)


def leak(db, *, sign=1, bridged=False):
    """Equal each way. A bridge takes from one earphone what it gives to the other."""
    share = sign * 10 ** (db / 20)
    return np.array([[1, share], [share, 1]]) / (1 + share * bridged)


def screen_through(
    currents,
    *,
    separate,
    hearing=(False, True),
    seconds=12,
    seed=0,
    gains_uv=(500_000, 250_000),
    noise_uv=10.0,
    clock_error=0.0,
    latency_s=0.0,
    coupling_hz=None,
    rate_hz=16_000,
    **options,
):
    """The result. `currents` has a row for each earphone, and a hearing ear answers even a faint leak.

    All the sound is taken before anything is fed, and it is stopped after `seconds`.
    """
    rng = np.random.default_rng(seed)
    screening = wavefive.Screening(rate_hz=rate_hz, seed=seed, **options)
    sound = screening.sound(round(seconds * 48_000)).astype(float)
    responses_uv = sum(
        _answers(sound[:, channel]) * min(1, abs(currents[ear][channel])) ** 0.3
        for ear in range(2)
        for channel in range(2)
        if hearing[ear]
    )
    signals = np.c_[responses_uv + np.zeros(len(sound)), sound @ np.transpose(currents) * gains_uv]
    if coupling_hz:
        signals[:, 1:] = lfilter(*butter(1, coupling_hz, "high", fs=48_000), signals[:, 1:], axis=0)
    frames = np.arange(len(sound))
    at = frames / (1 + clock_error) - latency_s * 48_000
    signals = np.transpose([np.interp(at, frames, signal, left=0, right=0) for signal in signals.T])
    signals = resample_poly(signals, 1, 48_000 // rate_hz)
    loopback_uv = signals[:, 1:] if separate else signals[:, 1:].sum(axis=1)
    eeg_uv = signals[:, 0] + rng.normal(0, 1.5, len(signals))
    screening.feed(eeg_uv, loopback_uv + rng.normal(0, noise_uv, loopback_uv.shape))
    screening.stop()
    return screening.result()


def unwatched():
    """A context in which the current chain lacks its wiring check."""
    chain = chains.CHAINS[2]
    parts = chains.ScreenerParts(chain.screener.decision, watch=None)
    return patch.dict(chains.CHAINS, {2: chains.Chain(parts, chain.steady_state_is_flat)})


def reasons(result):
    return [ear["reason"] for ear in result["ears"].values() if ear]


def _answers(channel):
    """A wave V and its trough, after each chirp."""
    chirp = waveform("chirp", 48_000)
    match = abs(fftconvolve(channel, chirp.samples[::-1]))[len(chirp.samples) - 1 :]
    peaks = (match > 0.7 * match.max()) & (match > np.roll(match, 1)) & (match >= np.roll(match, -1))
    time_ms = (np.arange(1500) - chirp.anchor) / 48 - 0.9
    wave_uv = 0.3 * np.exp(-(((time_ms - 8.3) / 0.7) ** 2)) - 0.3 * np.exp(-(((time_ms - 10.2) / 1.1) ** 2))
    return fftconvolve(peaks, wave_uv)[: len(channel)]
