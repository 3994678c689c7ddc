"""Level series whose threshold is known. They share no code or shapes with the analysis."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from dsp.types import Floats
from workstation.readers import Sweeps

NOISES = ("white", "1/f", "narrow band")
GROWTHS = {
    "straight": lambda above_db: above_db / 50,
    "levelling off": lambda above_db: 1 - np.exp(-above_db / 25),
    "with a step": lambda above_db: 0.25 + above_db / 70,
    "slow at first": lambda above_db: (above_db / 50) ** 1.4,
}
"""The size of the response, by how far the level is above the threshold."""


@dataclass(frozen=True)
class Subject:
    rate_hz: float
    length_ms: float
    band_hz: tuple[float, float]
    waves_ms: tuple[float, ...]
    """Waves I to V at 80 dB."""
    sizes_uv: tuple[float, ...]
    period_ms: float
    ms_per_db: float
    noise_uv: float


SUBJECTS = {
    "adult": Subject(
        20_000, 15, (100, 3000), (1.6, 2.7, 3.7, 4.9, 5.6), (0.2, 0.07, 0.2, 0.08, 0.4), 1.3, 0.035, 0.03
    ),
    "newborn": Subject(
        16_000, 20, (30, 1500), (1.8, 3, 4.5, 5.8, 6.8), (0.15, 0.03, 0.15, 0.03, 0.3), 1.7, 0.04, 0.025
    ),
    "mouse": Subject(
        24_414, 10, (300, 3000), (1.3, 2.2, 3.0, 4.0, 5.0), (2.0, 1.6, 1.2, 1.3, 0.7), 0.9, 0.012, 0.15
    ),
}


def time_ms(profile: str) -> Floats:
    subject = SUBJECTS[profile]
    return np.arange(0, subject.length_ms, 1000 / subject.rate_hz)


def later_ms(profile: str, level_db: float) -> float:
    """Than at 80 dB. The latency rises faster at low levels."""
    return SUBJECTS[profile].ms_per_db * (80 - level_db) * (0.6 + (80 - level_db) / 150)


def response(profile: str, level_db: float = 80, sizes: Floats | None = None) -> Floats:
    """Each wave is a damped cycle. In people the early waves fade first, and wave V has a slow trough."""
    subject, uv = SUBJECTS[profile], np.zeros(len(time_ms(profile)))
    sizes_uv = np.array(subject.sizes_uv) * (1 if sizes is None else sizes)
    for i, (at_ms, size_uv) in enumerate(zip(subject.waves_ms, sizes_uv, strict=True)):
        slow = profile != "mouse" and i == 4
        period_ms = subject.period_ms * (1 + (80 - level_db) / 200) * (2 if slow else 1)
        cycles = (time_ms(profile) - at_ms - later_ms(profile, level_db)) / period_ms
        fading = 1 if slow or profile == "mouse" else np.clip((level_db - 20) / 60, 0, 1)
        envelope = np.exp(-((cycles / np.where(cycles < 0, 0.22, 0.6)) ** 2))
        uv += fading * size_uv * envelope * np.cos(2 * np.pi * cycles)
    return uv


def noise(kind: str, rng: np.random.Generator, profile: str, n_traces: int) -> Floats:
    """Independent traces of 1 µV rms. A narrow band has one centre and width for them all."""
    subject, n = SUBJECTS[profile], len(time_ms(profile))
    hz = np.fft.rfftfreq(8 * n, 1 / subject.rate_hz)
    if kind == "white":
        gain = np.ones(len(hz))
    elif kind == "1/f":
        band = signal.butter(2, subject.band_hz, "bandpass", fs=subject.rate_hz)
        gain = np.abs(signal.freqz(*band, hz, fs=subject.rate_hz)[1]) / np.sqrt(hz + 1)
    else:
        gain = np.exp(-0.5 * ((hz - rng.uniform(200, 1200)) / rng.uniform(20, 150)) ** 2) + 0.01
    uv = np.fft.irfft(np.fft.rfft(rng.normal(size=(n_traces, 8 * n))) * gain)
    return uv[:, :n] / uv.std()


def series(
    rng: np.random.Generator,
    profile: str = "adult",
    threshold_db: float = np.inf,
    *,
    n_rows: int = 2,
    kind: str = "1/f",
    growth: str = "with a step",
    step_db: int = 10,
    noisiness: float = 1.0,
) -> list[Sweeps]:
    """From 0 to 80 dB. The waves' sizes vary from series to series, and the noise from level to level."""
    subject, levels_db = SUBJECTS[profile], range(0, 81, step_db)
    sizes = rng.lognormal(0, 0.25, 5)
    noises = noise(kind, rng, profile, len(levels_db) * n_rows).reshape(len(levels_db), n_rows, -1)
    found = []
    for level_db, uv in zip(levels_db, noises, strict=True):
        uv = uv * subject.noise_uv * noisiness * rng.lognormal(0, 0.2) * np.sqrt(n_rows)
        if level_db >= threshold_db:
            uv += GROWTHS[growth](level_db - threshold_db) * response(profile, level_db, sizes)
        counts = np.full(n_rows, 1000)
        found.append(Sweeps(uv.astype(np.float32), subject.rate_hz, counts=counts, level_db=float(level_db)))
    return found
