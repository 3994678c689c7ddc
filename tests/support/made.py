"""Sweeps whose truth is known. They share no code with the analysis."""

import numpy as np
from scipy import signal

from dsp.types import Floats
from workstation.readers import Sweeps

RATE_HZ = 16_000
N_SAMPLES = 240
TIME_MS = np.arange(N_SAMPLES) * 1000 / RATE_HZ
NOISES = ("white", "pink", "brown", "bursts", "skewed spikes", "mains", "narrow band")
"""Each is 2 µV rms before its bursts, spikes or tones."""
INTERFERENCES = ("offset", "artefact", "artefact tail", "drift", "locked mains", "all at once")
"""Each is the same in every sweep, as a response is."""


def response(time_ms: Floats = TIME_MS, wave_v_ms: float = 8.3, size_uv: float = 0.3) -> Floats:
    """Wave I 5 ms and wave III 2.3 ms before wave V, then the trough; about `size_uv` from V to trough."""
    waves = ((-5.0, 0.3, 0.25), (-2.3, 0.35, 0.35), (0.0, 0.45, 0.6), (2.0, 0.8, -0.42))
    return size_uv * np.sum(
        [size * np.exp(-0.5 * ((time_ms - wave_v_ms - at) / width) ** 2) for at, width, size in waves], axis=0
    )


def noise(
    kind: str, rng: np.random.Generator, n_sweeps: int, n_samples: int = N_SAMPLES, rate_hz: float = RATE_HZ
) -> Floats:
    """Sweeps cut from one continuous record, so that neighbours share slow noise."""
    stride = n_samples + 23
    n = n_sweeps * stride
    record, seconds = rng.normal(size=n), np.arange(n) / rate_hz
    if kind != "white":
        hz = np.maximum(np.fft.rfftfreq(n, 1 / rate_hz), 1e-9)
        band = signal.butter(2, (30, min(3000, 0.45 * rate_hz)), "bandpass", fs=rate_hz, output="sos")
        tilted = np.fft.irfft(np.fft.rfft(record) * hz ** (-1 if kind == "brown" else -0.5) * (hz > 1), n)
        record = signal.sosfilt(band, tilted)
    record *= 2 / record.std()
    if kind == "bursts":
        spells = np.exp(0.5 * rng.normal(size=n // 4000 + 1)) * rng.choice(
            (1, 12), n // 4000 + 1, p=(0.9, 0.1)
        )
        record *= np.repeat(spells, 4000)[:n]
    elif kind == "skewed spikes":
        record += 15 * np.convolve(rng.random(n) < 10 / rate_hz, np.hanning(round(0.004 * rate_hz)), "same")
    elif kind == "mains":
        mains_hz = rng.choice((50, 60)) + rng.uniform(-0.2, 0.2)
        for harmonic, size_uv in ((1, 5.0), (3, 1.5), (5, 0.5)):
            record += size_uv * np.sin(2 * np.pi * harmonic * mains_hz * seconds + rng.uniform(0, 7))
    elif kind == "narrow band":
        wander = np.cumsum(rng.normal(size=n)) * 0.1
        record += 4 * np.sin(2 * np.pi * rng.uniform(200, 1200) * seconds + wander)
    return record.reshape(n_sweeps, stride)[:, :n_samples]


def interference(kind: str, rng: np.random.Generator, time_ms: Floats = TIME_MS) -> Floats:
    """One trace, of a size from barely visible in an average to far above the noise of a sweep."""
    size_uv = rng.choice((-1, 1)) * 10 ** rng.uniform(-1, 1.5)
    if kind == "offset":
        return np.full(len(time_ms), 1000 * size_uv)
    if kind == "artefact":
        return 10 * size_uv * (time_ms < 1) * np.cos(2 * np.pi * time_ms * rng.uniform(0, 2))
    if kind == "artefact tail":
        return 10 * size_uv * np.exp(-time_ms / rng.uniform(0.2, 3))
    if kind == "drift":
        return size_uv * time_ms / 10
    if kind == "locked mains":
        return size_uv * np.sin(2e-3 * np.pi * rng.choice((50, 60)) * time_ms + rng.uniform(0, 7))
    return np.sum([interference(other, rng, time_ms) for other in INTERFERENCES[:-1]], axis=0)


def sweeps(uv: Floats, rate_hz: float = RATE_HZ, level_db: float | None = None) -> Sweeps:
    return Sweeps(uv.astype(np.float32), rate_hz, level_db=level_db)


def averaged(uv: Floats, n_rows: int, rng: np.random.Generator) -> Sweeps:
    """The sweeps as sub-averages of unequal size."""
    shares = np.cumsum(rng.choice((1, 2, 4), n_rows))
    parts = np.split(uv, shares[:-1] * len(uv) // shares[-1])
    means = np.array([part.mean(axis=0) for part in parts], dtype=np.float32)
    return Sweeps(means, RATE_HZ, counts=np.array([len(part) for part in parts]))
